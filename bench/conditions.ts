// What a run does to Redis, and what distance does to a run.
import { setTimeout as sleep } from 'node:timers/promises';
import { startNeonBridge } from '../test/support/neon-bridge';
import { urlOf } from '../test/support/postgres';
import { TcpProxy } from '../test/support/proxy';
import type { World } from '../test/support/world';
import { inSeconds, jobOf, percentile, prepare, sluice, timeWorkload, WORKLOADS } from './rig';

const PER_KEY = WORKLOADS['per-key'];

/** Runs `work`, and gives the 99th percentile of the time for which its scripts held Redis, in milliseconds. */
export async function scriptP99(world: World, work: () => Promise<unknown>): Promise<string> {
  const { redis } = world;
  for (const [name, value] of [
    ['slowlog-log-slower-than', 500],
    ['slowlog-max-len', 100_000],
  ])
    await redis.call('CONFIG', 'SET', name, value);
  await redis.call('SLOWLOG', 'RESET');
  const before = await redis.calls('evalsha');
  await work();
  const log: [number, number, number, string[]][] = await redis.call('SLOWLOG', 'GET', 100_000);
  await redis.call('CONFIG', 'SET', 'slowlog-log-slower-than', 10_000);
  const slow = log.filter(([, , , [name]]) => name === 'EVALSHA').map(([, , micros]) => micros / 1000);
  const quick = Array(Math.max((await redis.calls('evalsha')) - before - slow.length, 0)).fill(0.5);
  return `${percentile([...slow, ...quick], 0.99).toFixed(1)} ms`;
}

export async function gentleness(world: World): Promise<void> {
  const incrP99 = async (during: Promise<unknown>): Promise<string> => {
    const latencies: number[] = [];
    const state = { going: true };
    for (during.finally(() => Object.assign(state, { going: false })); state.going; await sleep(1)) {
      const start = performance.now();
      await world.redis.call('INCR', 'application');
      latencies.push(performance.now() - start);
    }
    await during;
    return `${percentile(latencies, 0.99).toFixed(1)} ms`;
  };
  for (const workload of [WORKLOADS.grouped, PER_KEY]) {
    await prepare(world, workload);
    const p99 = await scriptP99(world, () => timeWorkload(world, workload, () => sluice(world)));
    console.log(`scripts, ${workload.rows}, p99: ${p99}`);
  }
  await prepare(world, WORKLOADS.grouped);
  console.log(`INCR, p99: idle ${await incrP99(sleep(2000))}, during a run ${await incrP99(sluice(world))}`);

  const [keys, keysPerSecond] = [300_000, 30_000];
  await prepare(world, WORKLOADS.grouped, keys);
  world.writeJobs({ bench: { ...jobOf(WORKLOADS.grouped), keysPerSecond, shards: 4 } });
  let paced = '';
  await timeWorkload(
    world,
    WORKLOADS.grouped,
    async () => {
      paced = await incrP99(sluice(world));
    },
    keys,
  );
  const seconds = Number(
    await world.sql('select extract(epoch from finished_at - started_at) from sluice.run_history'),
  );
  console.log(
    `keysPerSecond ${keysPerSecond} over 4 shards: ${Math.round(keys / seconds)} a second, INCR p99 ${paced}`,
  );
}

export async function distance(world: World): Promise<void> {
  const [redis, postgres] = [
    world.own(await TcpProxy.start(world.redis.port, 1)),
    world.own(await TcpProxy.start(world.postgresPort, 10)),
  ];
  const far = { REDIS_URL: `redis://127.0.0.1:${redis.port}`, DATABASE_URL: urlOf(postgres.port, world.database) };
  const neon = { webSocketProxy: world.own(await startNeonBridge()).url };
  const measure = async (name: string, args: string, env: object, settings = {}): Promise<void> => {
    await prepare(world, PER_KEY);
    world.writeJobs({ bench: jobOf(PER_KEY) }, { postgres: settings });
    console.log(`${name}: ${inSeconds(await timeWorkload(world, PER_KEY, () => sluice(world, args, env)))}`);
  };
  await measure('loopback', 'run', {});
  await measure('loopback, Neon driver', 'run', {}, neon);
  for (const shards of [1, 2, 4, 8]) await measure(`far, ${shards} shards`, `run --shards ${shards}`, far);
  await measure('far, Neon driver', 'run', far, neon);
}
