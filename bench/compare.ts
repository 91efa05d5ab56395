// Whole-process times beside the native baseline and redis_fdw, taken in turn on the same servers.
import { execFile, spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { World } from '../test/support/world';
import { inSeconds, percentile, pgConfig, prepare, sluice, timeWorkload, WORKLOADS, type Workload } from './rig';

const ROUNDS = 5;

export async function compare(world: World): Promise<void> {
  const baseline = join(world.folder, 'baseline');
  const built = spawnSync('cc', [
    '-O2',
    'bench/baseline.c',
    `-I${pgConfig('--includedir')}`,
    '-lhiredis',
    '-lpq',
    '-o',
    baseline,
  ]);
  if (built.status !== 0) throw new Error('The baseline needs a C compiler, libhiredis-dev and libpq-dev.');
  const redisSeconds = async (): Promise<number> =>
    Number(await world.redis.info('used_cpu_sys')) + Number(await world.redis.info('used_cpu_user'));
  const bars: [string, number, number][] = [];
  for (const [name, workload] of Object.entries(WORKLOADS)) {
    const [theirs, ours, inRedis]: number[][] = [[], [], []];
    for (let round = 0; round < ROUNDS; round++) {
      await prepare(world, workload);
      const args = [String(world.redis.port), world.databaseUrl, workload.rows, workload.mode];
      theirs.push(await timeWorkload(world, workload, () => promisify(execFile)(baseline, args)));
      await prepare(world, workload);
      const before = await redisSeconds();
      ours.push(await timeWorkload(world, workload, () => sluice(world)));
      inRedis.push((await redisSeconds()) - before);
    }
    const ratios = theirs.map((seconds, at) => seconds / ours[at]).sort((a, b) => a - b);
    const [baselineSeconds, sluiceSeconds, cpu] = [theirs, ours, inRedis].map((times) => percentile(times, 0.5));
    bars.push([name, baselineSeconds, sluiceSeconds]);
    const shown = ratios.map((ratio) => `${ratio.toFixed(2)}x`).join(' ');
    console.log(
      `${name}: baseline ${inSeconds(baselineSeconds)}, sluice ${inSeconds(sluiceSeconds)} (Redis CPU ${inSeconds(cpu)}); ${shown}`,
    );
  }
  if (process.argv.includes('--chart')) writeFileSync('docs/performance.svg', chart(bars));
}

/** Where the time goes when Redis sets the pace. */
export async function profile(world: World): Promise<void> {
  const { grouped } = WORKLOADS;
  const rounds: Record<string, number>[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    await prepare(world, grouped);
    await world.redis.call('CONFIG', 'RESETSTAT');
    const whole = await timeWorkload(world, grouped, () => sluice(world));
    const stats: string = await world.redis.call('INFO', 'commandstats');
    const [scripts, scan, mget, del] = ['evalsha', 'scan', 'mget', 'del'].map(
      (name) => Number(new RegExp(`cmdstat_${name}:calls=\\d+,usec=(\\d+)`).exec(stats)?.[1]) / 1e6,
    );
    const empty = await timeWorkload(world, grouped, () => sluice(world));
    const parts = {
      SCAN: scan,
      'MGET and DEL': mget + del,
      Lua: scripts - scan - mget - del,
      'a run with no keys': empty,
    };
    rounds.push({ whole, ...parts, 'the rest': whole - scripts - empty });
  }
  const median = rounds.sort((a, b) => a.whole - b.whole)[Math.floor(ROUNDS / 2)];
  for (const [name, seconds] of Object.entries(median)) console.log(`${name}: ${seconds.toFixed(2)} s`);
}

export async function fdw(world: World): Promise<void> {
  if ((await world.sql("select 1 from pg_available_extensions where name = 'redis_fdw'")).length === 0) {
    return console.log('redis_fdw is not installed.');
  }
  await world.sql(`create extension redis_fdw;
    create server redis foreign data wrapper redis_fdw options (port '${world.redis.port}');
    create user mapping for public server redis;
    create foreign table keys (key text, value text) server redis options (tablekeyprefix 'counters:')`);
  for (const workload of [WORKLOADS.grouped, WORKLOADS['per-key']] as Workload[]) {
    await prepare(world, workload);
    const rest =
      workload.rows === 'grouped'
        ? '0, sum(value::bigint) from keys group by 1, 2'
        : "split_part(key, ':', 4)::int, value::bigint from keys";
    const insert = `insert into counters (operation, org_id, user_id, counter) select split_part(key, ':', 2), split_part(key, ':', 3)::int, ${rest}`;
    console.log(
      `redis_fdw, ${workload.rows}: ${inSeconds(await timeWorkload(world, workload, () => world.sql(insert)))}`,
    );
  }
}

function chart(bars: [string, number, number][]): string {
  const scale = 440 / Math.max(...bars.flatMap(([, ...times]) => times));
  const bar = (y: number, seconds: number, color: string, label: string): string =>
    `<rect x="80" y="${y}" width="${Math.round(seconds * scale)}" height="18" fill="${color}"/>` +
    `<text x="${Math.round(86 + seconds * scale)}" y="${y + 14}">${label} ${inSeconds(seconds)}</text>`;
  const groups = bars.map(([name, theirs, ours], at) => {
    const y = 40 + at * 54;
    return `<text x="10" y="${y + 24}">${name}</text>${bar(y, theirs, '#9aa0a6', 'baseline')}${bar(y + 20, ours, '#1a73e8', 'sluice')}`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="640" height="260" font-family="sans-serif" font-size="13">
<rect width="640" height="260" fill="white"/><text x="10" y="22" font-weight="bold">Seconds to move 1,000,000 keys (less is better)</text>
${groups.join('\n')}
</svg>\n`;
}
