// What most test files need.
import { inject, onTestFinished } from 'vitest';
import { Databases } from './databases';
import type { RedisServer, Store } from './redis';
import { World } from './world';

export { until } from './processes';
export { SMALL } from './world';

export const COUNTER_TABLE = 'create table t (id text primary key, n bigint)';
export const COUNTER_JOB = { keys: 'c:<id>', mode: 'drain', table: 't', write: 'upsert', value: 'n' };

/** On the PostgreSQL that all tests share. */
const databases = new Databases(inject('postgresPort'), true);

export function stopsWithTest<T extends { stop(): Promise<void> }>(thing: T): T {
  onTestFinished(() => thing.stop());
  return thing;
}

export async function world<S extends Store = RedisServer>(
  ddl?: string,
  { redis, postgresPort }: { redis?: S; postgresPort?: number } = {},
) {
  const [port, shared] = postgresPort ? [postgresPort] : [inject('postgresPort'), databases];
  const created = stopsWithTest(await World.create(port, process.env.TEST_DRIVER, redis, shared));
  if (ddl) await created.sql(ddl);
  return created;
}
