// Other kinds of work, each once.
import { Cluster } from '../test/support/cluster';
import { World } from '../test/support/world';
import { scriptP99 } from './conditions';
import { deployJob } from './functions';
import {
  emptyTable,
  fillCounters,
  inSeconds,
  jobOf,
  KEYS,
  prepare,
  sluice,
  timed,
  timeWorkload,
  totalOf,
  WORKLOADS,
} from './rig';

const PER_KEY = WORKLOADS['per-key'];

export async function others(world: World): Promise<void> {
  const run = (): Promise<void> => sluice(world);
  await prepare(world, PER_KEY);
  await run();
  await world.sql('alter table counters add primary key (operation, org_id, user_id); analyze counters');
  await fillCounters(world);
  world.writeJobs({ bench: { ...jobOf(PER_KEY), write: 'upsert' } });
  console.log(`upserts into a full table: ${inSeconds(await timed(world, KEYS, 2 * totalOf(KEYS), run))}`);

  await prepare(world, WORKLOADS.grouped);
  world.writeJobs({ bench: { ...jobOf(WORKLOADS.grouped), exclude: 'never' } });
  console.log(`to 1,000 rows, with an exclude: ${inSeconds(await timeWorkload(world, WORKLOADS.grouped, run))}`);

  await prepare(world, PER_KEY, KEYS / 100);
  await world.redis.call('EVAL', "for i = 1, ARGV[1] do redis.call('SET', 'other:' .. i, 1) end", 0, KEYS * 0.99);
  console.log(`a pattern that matches 1%: ${inSeconds(await timeWorkload(world, PER_KEY, run, KEYS / 100))}`);

  await prepare(world, PER_KEY);
  const regexes = String.raw`operation=^\w+:(\w+): org_id::int=^\w+:\w+:(\w+): user_id::int=^\w+:\w+:\w+:(\w+)`;
  const flags = `export --redis-port ${world.redis.port} --psql-port ${world.postgresPort} --psql-user postgres --psql-db ${world.database}`;
  const exporting = (): Promise<void> =>
    sluice(world, `${flags} --psql-table counters --pattern counters:* --decr -e ${regexes}`);
  console.log(`export with three regexes: ${inSeconds(await timeWorkload(world, PER_KEY, exporting))}`);

  for (const bad of [0, 1000]) {
    await prepare(world, PER_KEY, 100_000);
    await world.sql(`alter table counters add check (user_id >= ${bad})`);
    console.log(
      `100,000 keys, ${bad} rejected: ${inSeconds(await timed(world, 100_000 - bad, totalOf(100_000) - totalOf(bad), run))}`,
    );
  }

  const clustered = world.own(await World.create(world.postgresPort, 'pg', await Cluster.start())) as unknown as World;
  await emptyTable(clustered);
  await clustered.fill(KEYS, (at: number) => ['SET', `counters:read:1:${at}`, (at % 97) + 1]);
  clustered.writeJobs({ bench: jobOf(PER_KEY) });
  console.log(`a cluster of three: ${inSeconds(await timeWorkload(clustered, PER_KEY, () => sluice(clustered)))}`);
}

export async function shapes(world: World): Promise<void> {
  const into = { mode: 'drain', table: 'counters', write: 'append', constants: { operation: 'read', org_id: 1 } };
  const kinds = [
    [
      'one hash',
      3 * KEYS,
      "'HSET', 'big', i, i % 97 + 1",
      { keys: 'big', type: 'hash', field: '<user_id>', value: 'counter' },
    ],
    [
      'hashes of one field',
      KEYS,
      "'HSET', 'h:' .. i, 'n', i % 97 + 1",
      { keys: 'h:<user_id>', type: 'hash', fields: { n: 'counter' } },
    ],
    [
      'one JSON list',
      3 * KEYS,
      `'RPUSH', 'big', '{"n":' .. i % 97 + 1 .. '}'`,
      { keys: 'big', type: 'list', fields: { n: 'counter' } },
    ],
  ] as const;
  for (const [name, size, command, job] of kinds) {
    await emptyTable(world);
    await world.redis.call('FLUSHALL');
    await world.redis.call('EVAL', `for i = 0, ARGV[1] - 1 do redis.call(${command}) end`, 0, size);
    const aws = await deployJob(world, { ...into, ...job });
    let seconds = 0;
    const p99 = await scriptP99(world, async () => {
      seconds = await timed(world, size, totalOf(size), () => aws.execute({})).finally(aws.stop);
    });
    const peak = Math.round(Math.max(aws.worker.peakMiB, aws.coordinator.peakMiB));
    console.log(`${name}, ${size} items: ${inSeconds(seconds)}, scripts p99 ${p99}, peak ${peak} MiB`);
  }
}
