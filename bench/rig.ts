// The servers, data and timing that the benchmarks share. Every timed result is checked.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { PostgresServer } from '../test/support/postgres';
import type { World } from '../test/support/world';

export const KEYS = 1_000_000;
const SETTINGS = ['shared_buffers=512MB', 'max_wal_size=4GB'];
const FILL = `local operations = {'read', 'write', 'list', 'delete'}
for i = ARGV[1], ARGV[2] - 1 do
  redis.call('SET', 'counters:' .. operations[i % 4 + 1] .. ':' .. math.floor(i / 4) % 250 .. ':' .. i, i % 97 + 1)
end`;

export interface Workload {
  rows: 'grouped' | 'per-key';
  mode: 'drain' | 'copy';
  indexed: boolean;
}

export const WORKLOADS = {
  grouped: { rows: 'grouped', mode: 'drain', indexed: true },
  'per-key': { rows: 'per-key', mode: 'drain', indexed: false },
  indexed: { rows: 'per-key', mode: 'drain', indexed: true },
  copy: { rows: 'per-key', mode: 'copy', indexed: false },
} satisfies Record<string, Workload>;

export function pgConfig(option: string): string | undefined {
  return spawnSync('pg_config', [option], { encoding: 'utf8' }).stdout?.trim();
}

/** The machine's own PostgreSQL if it has one, since only that can have redis_fdw. */
export function startPostgres(): Promise<PostgresServer> {
  const bin = pgConfig('--bindir');
  return PostgresServer.start(SETTINGS, bin && existsSync(`${bin}/initdb`) ? dirname(bin) : undefined);
}

export function jobOf({ rows, mode }: Workload): object {
  const keys = `counters:<operation>:<org_id>:${rows === 'grouped' ? '<_>' : '<user_id>'}`;
  return { keys, mode, table: 'counters', write: 'append', value: 'counter' };
}

export async function emptyTable(world: World, indexed = false): Promise<void> {
  const columns = indexed ? ['created', 'counter', 'org_id', 'user_id', 'operation'] : [];
  await world.sql(`drop table if exists counters; drop schema if exists sluice cascade;
    create table counters (created timestamptz not null default now(), counter bigint not null, org_id int not null,
      user_id int not null default 0, operation varchar(40) not null);
    ${columns.map((column) => `create index on counters (${column});`).join('')}`);
  await world.sql('checkpoint');
}

export async function fillCounters(world: World, keys = KEYS): Promise<void> {
  await world.redis.call('FLUSHALL');
  for (let from = 0; from < keys; from += KEYS)
    await world.redis.call('EVAL', FILL, 0, from, Math.min(from + KEYS, keys));
}

export async function prepare(world: World, workload: Workload, keys = KEYS): Promise<void> {
  await emptyTable(world, workload.indexed);
  await fillCounters(world, keys);
  world.writeJobs({ bench: jobOf(workload) });
}

export function totalOf(keys: number): number {
  return Math.floor(keys / 97) * ((97 * 98) / 2) + ((keys % 97) * ((keys % 97) + 1)) / 2;
}

/** The seconds that `work` takes, once the table is seen to have `rows` rows that add up to `total`. */
export async function timed(world: World, rows: number, total: number, work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  const seconds = (performance.now() - start) / 1000;
  const [found] = await world.sql('select count(*), sum(counter) from counters');
  if (found !== `${rows}|${total}`) throw new Error(`The table has rows|sum ${found}, not ${rows}|${total}.`);
  return seconds;
}

export function timeWorkload(
  world: World,
  { rows }: Workload,
  work: () => Promise<unknown>,
  keys = KEYS,
): Promise<number> {
  return timed(world, rows === 'grouped' ? 1000 : keys, totalOf(keys), work);
}

export async function sluice(world: World, args: string | string[] = 'run', env = {}): Promise<void> {
  const { code, output } = await world.sluice(args, { env });
  if (code !== 0 && code !== 3) throw new Error(output);
}

export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(Math.floor(values.length * share), values.length - 1)];
}

export const inSeconds = (seconds: number): string => `${seconds.toFixed(1)} s`;
