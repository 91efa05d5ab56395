import { expect, test } from 'vitest';
import { COUNTER_JOB, COUNTER_TABLE, world } from '../support';

test("a reset keeps a hash's expiry, and its fields' own where the server has those", async () => {
  const w = await world(COUNTER_TABLE);
  await w.redis.call('HSET', 'h', 'a', 1, 'b', 2);
  await w.redis.call('EXPIRE', 'h', 3600);
  await w.redis.call('HEXPIRE', 'h', 600, 'FIELDS', 1, 'b').catch(() => {});
  const expiries = () => w.redis.call('HPEXPIRETIME', 'h', 'FIELDS', 2, 'a', 'b').catch(() => 'none on this server');
  const before = await expiries();
  await w.run({ ...COUNTER_JOB, keys: 'h', type: 'hash', field: '<id>', mode: 'reset' });
  expect([await w.redis.call('HVALS', 'h'), await expiries()]).toEqual([['0', '0'], before]);
  expect(await w.redis.call('TTL', 'h')).toBeGreaterThan(3000);
});

test("doctor only warns of the rights that keep a field's expiry, since a run goes without them", async () => {
  const w = await world(COUNTER_TABLE);
  const denied = await w.redis.call('ACL', 'SETUSER', 'default', '-hpexpiretime', '-hpexpireat').catch(() => false);
  w.writeJobs({ test: { ...COUNTER_JOB, keys: 'h', type: 'hash', field: '<id>', mode: 'reset' } });
  await w.redis.call('HSET', 'h', 'a', 1);
  const { code, output } = await w.sluice('doctor');
  expect([code, output.includes('loses its expiry')]).toEqual([0, Boolean(denied)]);
  await w.sluice('run');
  expect(await w.sql('select * from t')).toEqual(['a|1']);
});
