// The functions as Lambda runs them: under Node 24, with the heap of the default memory size.
import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { deploy } from '../test/support/local-aws';
import { lambdaNode } from '../test/support/tools';
import type { World } from '../test/support/world';
import { inSeconds, jobOf, KEYS, percentile, prepare, timeWorkload, WORKLOADS } from './rig';

const PER_KEY = WORKLOADS['per-key'];
const GROWTH_ROUNDS = 3;

export function deployJob(world: World, job: object): ReturnType<typeof deploy> {
  return deploy(lambdaNode(), { redis: world.redis.url, database: world.databaseUrl }, () => ({
    jobs: { bench: job },
    concurrency: 1,
  }));
}

export async function growth(world: World): Promise<void> {
  const sizes = [KEYS, 10 * KEYS].map((keys) => ({ keys, times: [] as number[], peakMiB: 0 }));
  // In turn, because the machine's speed drifts by more than the ratio may.
  for (let round = 0; round < GROWTH_ROUNDS; round++) {
    for (const size of sizes) {
      await prepare(world, PER_KEY, size.keys);
      const aws = await deployJob(world, jobOf(PER_KEY));
      size.times.push(await timeWorkload(world, PER_KEY, () => aws.execute({}), size.keys).finally(aws.stop));
      size.peakMiB = Math.max(size.peakMiB, Math.round(aws.worker.peakMiB));
    }
  }
  for (const { keys, times, peakMiB } of sizes) {
    const [median, all] = [inSeconds(percentile(times, 0.5)), times.map(inSeconds).join(', ')];
    console.log(`${keys} keys through one worker: ${median} (${all}), peak ${peakMiB} MiB`);
  }
}

export async function ticks(world: World): Promise<void> {
  await prepare(world, PER_KEY, 1000);
  const { coordinator, execute, stop } = await deployJob(world, jobOf(PER_KEY));
  for (let cold = 0; cold < 5; cold++) {
    await coordinator.stop();
    await execute({});
  }
  const times: number[] = [];
  for (let warm = 0; warm < 40; warm++) {
    const start = performance.now();
    const { next } = await coordinator.invoke({
      stateMachine: { event: { job: 'bench', scheduledTime: new Date().toISOString() } },
    });
    if (next !== 'done') throw new Error(`An idle tick replied ${next}.`);
    times.push(performance.now() - start);
  }
  await stop();
  const bundle = readFileSync('dist/coordinator.cjs');
  console.log(
    `bundle: ${Math.round(bundle.length / 1024)} KiB, ${Math.round(gzipSync(bundle).length / 1024)} KiB compressed`,
  );
  console.log(`cold start: ${Math.round(percentile(coordinator.initMs, 0.5))} ms`);
  console.log(`idle tick, warm: ${Math.round(percentile(times, 0.5))} ms, peak ${Math.round(coordinator.peakMiB)} MiB`);
}
