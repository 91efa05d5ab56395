import { expect, test } from 'vitest';
import { LIMITS } from '../../functions/base/limits';
import { COUNTER_JOB, COUNTER_TABLE, world } from '../support';

test.each(['drain', 'copy'])('%s skips a key or a number that is over its limit', async (mode) => {
  const w = await world('create table t (id text, n numeric)');
  const keys = [`c:${'k'.repeat(LIMITS.nameBytes)}`, 'c:long'];
  await w.redis.call(
    'MSET',
    keys[0],
    1,
    keys[1],
    '9'.repeat(LIMITS.numberDigits + 1),
    'c:ok',
    '9'.repeat(LIMITS.numberDigits),
  );
  expect((await w.run({ ...COUNTER_JOB, mode, write: 'append' })).skips['too-large'].count).toBe(2);
  expect(await w.sql('select id, length(n::text) from t')).toEqual([`ok|${LIMITS.numberDigits}`]);
  expect(await w.redis.call('EXISTS', ...keys)).toBe(2);
});

test('a value or a whole collection that is over its limit is skipped', async () => {
  const w = await world('create table t (id text primary key, n text); create table l (id text primary key, n text[])');
  await w.redis.call('SETRANGE', 'c:big', LIMITS.valueBytes, 'x');
  await w.fill(101, () => ['RPUSH', 'c:list', ...Array(1000).fill('x')]);
  const job = { ...COUNTER_JOB, mode: 'copy' };
  expect((await w.run(job)).skips['too-large'].examples).toEqual(['c:big']);
  expect((await w.run({ ...job, type: 'list', table: 'l' })).skips['too-large'].examples).toEqual(['c:list']);
});

test.each([
  ['a filter', { exclude: '(a+)+$' }, `c:${'a'.repeat(60)}!`],
  ['an extractor', { keys: undefined, match: 'c:*', extract: { id: '^c:((?:a+)+|ok)$' } }, `c:${'a'.repeat(60)}!`],
  ['a template', { keys: 'c:*a*a*a*a*a*<id>' }, `c:${'a'.repeat(3000)}:`],
])('%s that backtracks badly on one key skips it, and takes the rest', async (_, settings, slow) => {
  const w = await world(COUNTER_TABLE);
  await w.redis.call('MSET', slow, 1, settings.keys ? 'c:aaaaaok' : 'c:ok', 2);
  expect((await w.run({ ...COUNTER_JOB, ...settings })).skips['slow-regex'].count).toBe(1);
  expect(await w.sql('select * from t')).toEqual(['ok|2']);
});

test('one bad row in a hundred costs no round trips of its own', async () => {
  const w = await world('create table t (id int primary key check (id % 100 <> 0), n bigint)');
  await w.fill(20_000, (at) => ['SET', `c:${at}`, 1]);
  w.writeJobs({ test: COUNTER_JOB });
  const { code, output, json } = await w.sluice('run --json', { env: { SLUICE_LOG: 'postgres:trace' } });
  expect([code, json().jobs[0].rows]).toEqual([3, { written: 19_800, rejected: 200, pruned: 0 }]);
  expect(output.match(/trace postgres/g).length).toBeLessThan(200);
});
