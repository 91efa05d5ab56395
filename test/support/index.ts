// What most test files need.
import { inject, onTestFinished } from 'vitest';
import type { RedisServer, Store } from './redis';
import { World } from './world';

export { until } from './processes';
export { SMALL } from './world';

export const COUNTER_TABLE = 'create table t (id text primary key, n bigint)';
export const COUNTER_JOB = { keys: 'c:<id>', mode: 'drain', table: 't', write: 'upsert', value: 'n' };

export function stopsWithTest<T extends { stop(): Promise<void> }>(thing: T): T {
  onTestFinished(() => thing.stop());
  return thing;
}

export async function world<S extends Store = RedisServer>(
  ddl?: string,
  { redis, postgresPort }: { redis?: S; postgresPort?: number } = {},
) {
  const created = stopsWithTest(
    await World.create(postgresPort ?? inject('postgresPort'), process.env.TEST_DRIVER, redis),
  );
  if (ddl) await created.sql(ddl);
  return created;
}
