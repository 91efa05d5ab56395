// `npm start`: the whole product on this machine, with a fault in the middle, and a check at the end.
import { setTimeout as sleep } from 'node:timers/promises';
import { Duration } from 'aws-cdk-lib';
import { thousands } from '../functions/base/words';
import { deploy } from '../test/support/local-aws';
import { goOffline } from '../test/support/offline';
import { PostgresServer } from '../test/support/postgres';
import { until } from '../test/support/processes';
import { World } from '../test/support/world';

const POSTS = 100_000;
const DAY = '2026-01-05';
const TIMEOUT_SECONDS = 4;
/** The pace makes the run outlast several invocations, as a much larger one would. */
const JOB = {
  keys: 'views:<post_id>:<day>',
  mode: 'drain',
  table: 'post_views',
  write: 'upsert',
  value: 'views',
  shards: 4,
  keysPerSecond: 15_000,
};

const say = (text: string): void => console.log(`${(performance.now() / 1000).toFixed(1).padStart(5)} s  ${text}`);

async function demo(world: World): Promise<boolean> {
  await world.sql('create table post_views (post_id int, day date, views bigint not null, primary key (post_id, day))');
  const counted = Array.from({ length: POSTS }, (_, post) => (post % 9) + 1);
  await world.fill(POSTS, (post: number) => ['SET', `views:${post}:${DAY}`, counted[post]]);
  say(`Redis holds ${thousands(POSTS)} counters, and an application keeps incrementing them.`);
  let counting = true;
  const application = (async () => {
    for (; counting; await sleep(1)) {
      const post = Math.floor(Math.random() * POSTS);
      await world.redis.call('INCR', `views:${post}:${DAY}`);
      counted[post]++;
    }
  })();

  const secrets = { redis: world.redis.url, database: world.databaseUrl };
  const aws = world.own(
    await deploy(process.execPath, secrets, () => ({
      jobs: { 'post-views': JOB },
      timeout: Duration.seconds(TIMEOUT_SECONDS),
      concurrency: 2,
    })),
  );
  const execute = async (event: unknown): Promise<void> => {
    const [{ status, keys, rows }] = (await aws.execute(event)).jobs;
    say(
      `The execution ended: ${status}, ${thousands(keys.taken)} keys taken, ${thousands(rows.written)} rows written.`,
    );
  };
  const showProgress = async (): Promise<void> => {
    const tasks = await world
      .sql("select phase, round(progress * 100) || '%' from sluice.task_progress order by task")
      .catch(() => []);
    const shares = tasks.map((task: string) => task.split('|')[1].padStart(4)).join(' ');
    if (tasks.length > 0)
      say(`  ${tasks[0].split('|')[0].padEnd(7)} ${shares}   worker invocations so far: ${aws.worker.invocations}`);
  };
  /** Stops the workers, to be sure of catching one between its claim and its release. */
  const killInMidBatch = async (): Promise<boolean> => {
    const workers = [...aws.worker.busy];
    for (const { child } of workers) child.kill('SIGSTOP');
    const [journal] = await world.redis.call('KEYS', 'sluice:*');
    const entries = journal && workers.length > 0 ? (await world.redis.call('HLEN', journal)) - 1 : 0;
    const caught = entries >= 4;
    if (caught) say(`kill -9 on a worker, with ${entries} claims out of the counters and not yet released.`);
    for (const [at, { child }] of workers.entries()) child.kill(caught && at === 0 ? 'SIGKILL' : 'SIGCONT');
    return caught;
  };

  say(
    `Synthesised the stack. A tick of its schedule starts the state machine; functions time out after ${TIMEOUT_SECONDS} s.`,
  );
  const progress = setInterval(showProgress, 1500);
  try {
    await Promise.all([
      execute(aws.tick('post-views', '2026-01-05T12:00:00Z')),
      until('a worker in mid-batch', killInMidBatch),
    ]);
    counting = false;
    await application;
    say('The application stops. The next tick takes what it counted behind the cursors.');
    await execute(aws.tick('post-views', '2026-01-05T12:05:00Z'));
  } finally {
    counting = false;
    clearInterval(progress);
  }

  const stored: number[] = (await world.sql('select views from post_views order by post_id')).map(Number);
  const total = (counts: number[]): string =>
    `${thousands(counts.reduce((a, b) => a + b, 0))} views of ${thousands(counts.length)} posts`;
  const same = stored.length === POSTS && stored.every((views, post) => views === counted[post]);
  console.log(
    `\ncounted  ${total(counted)}\nstored   ${total(stored)}\n${same ? 'Every post agrees: exactly once.' : 'THEY DIFFER.'}`,
  );
  return same;
}

goOffline();
// Exiting ends the servers and removes their folders.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));
say('Starting a throwaway Redis and PostgreSQL on loopback.');
const postgres = await PostgresServer.start();
const world = await World.create(postgres.port);
try {
  process.exitCode = (await demo(world)) ? 0 : 1;
} finally {
  await world.stop();
  await postgres.stop();
}
