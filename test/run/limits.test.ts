import { expect, test } from 'vitest';
import { LIMITS } from '../../functions/base/limits';
import { COUNTER_JOB, COUNTER_TABLE, SMALL, until, world } from '../support';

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

test.each([
  ['drain', 'list', (value) => ['RPUSH', 'log', value]],
  ['copy', 'list', (value) => ['RPUSH', 'log', value]],
  ['drain', 'stream', (value) => ['XADD', 'log', '*', 'v', value]],
  ['copy', 'stream', (value) => ['XADD', 'log', '*', 'v', value]],
])('%s takes a %s of large items a few at a time', async (mode, type, command) => {
  const w = await world('create table t (v text, tx bigint default txid_current()); create table sizes (bytes int)');
  const job = { keys: 'log', type, mode, table: 't', write: 'append' };
  Object.assign(job, type === 'list' ? { value: 'v' } : { fields: { v: 'v' } });
  const push = () => w.fill(16, () => command('x'.repeat(1_500_000)));
  await push();
  await w.run(job);
  expect(await w.sql('select count(*), min(length(v)) from t')).toEqual(['16|1500000']);
  // A batch finds that it is full while its next step is under way, so a transaction can have two steps of three.
  expect(Number(await w.sql('select count(*) from t group by tx order by 1 desc limit 1'))).toBeLessThanOrEqual(6);

  // With SQL of the user's, events are staged, a chunk for each step.
  await w.sql(`create function weigh() returns trigger language plpgsql as
      $$ begin insert into sizes values (octet_length(new.data)); return new; end $$;
    create trigger weigh before insert on sluice.staged for each row execute function weigh(); truncate t`);
  await w.redis.call('DEL', 'log');
  await push();
  await w.run({ ...job, defaults: { tx: 'txid_current()' } });
  expect(await w.sql('select count(*), min(length(v)) from t')).toEqual(['16|1500000']);
  expect(Number(await w.sql('select max(bytes) from sizes'))).toBeLessThan(7_000_000);
});

test('JSON that is nested too deep for PostgreSQL is rejected, and its neighbours land', async () => {
  const w = await world('create table t (v jsonb)');
  await w.redis.call('RPUSH', 'log', '1', '['.repeat(200_000), '2');
  await w.run({ keys: 'log', type: 'list', mode: 'drain', table: 't', write: 'append', value: 'v' });
  expect([await w.sql('select v from t'), await w.sql('select code from sluice.rejected_rows')]).toEqual([
    ['1', '2'],
    ['54001'],
  ]);
});

test('a drained item that is over its limit is rejected whole', async () => {
  const w = await world('create table t (v text)');
  await w.redis.call('RPUSH', 'log', 'a', 'x'.repeat(LIMITS.valueBytes + 1), '\0', 'b');
  await w.run({ keys: 'log', type: 'list', mode: 'drain', table: 't', write: 'append', value: 'v' });
  expect(await w.sql('select v from t')).toEqual(['a', 'b']);
  expect(
    await w.sql(
      "select code, length(convert_from(payload, 'latin1')::json ->> 2) from sluice.rejects where code = 'too-large'",
    ),
  ).toEqual([`too-large|${LIMITS.valueBytes + 1}`]);
});

test('a prune whose deletes time out goes on in smaller pages', async () => {
  const w = await world(`${COUNTER_TABLE}; insert into t select i, 1 from generate_series(1, 130) i;
    create table gone (tx bigint default txid_current());
    create function bounded() returns trigger language plpgsql as $$ begin
      insert into gone default values;
      if (select count(*) from gone where tx = txid_current()) > 60 then
        perform pg_cancel_backend(pg_backend_pid()), pg_sleep(60);
      end if;
      return null;
    end $$;
    create trigger bounded after delete on t for each row execute function bounded()`);
  await w.redis.call('SET', 'c:1', 1);
  const summary = await w.run({ ...COUNTER_JOB, mode: 'copy', prune: true }, { force: true, tuning: SMALL });
  expect([summary.status, await w.sql('select id from t')]).toEqual(['complete', ['1']]);
});

test('one bad row in a hundred costs no round trips of its own', async () => {
  const w = await world('create table t (id int primary key check (id % 100 <> 0), n bigint)');
  await w.fill(20_000, (at) => ['SET', `c:${at}`, 1]);
  w.writeJobs({ test: COUNTER_JOB });
  const { code, output, json } = await w.sluice('run --json', { env: { SLUICE_LOG: 'postgres:trace' } });
  expect([code, json().jobs[0].rows]).toEqual([3, { written: 19_800, rejected: 200, pruned: 0, dropped: 0 }]);
  expect(output.match(/trace postgres/g).length).toBeLessThan(200);
});

test('bad rows in a first load do not make PostgreSQL read the growing table for each attempt', async () => {
  const w = await world('create table t (id int primary key check (id % 100 <> 0), n bigint)');
  await w.fill(20_000, (at) => ['SET', `c:${at}`, at + 1]);
  expect((await w.run(COUNTER_JOB)).rows).toMatchObject({ written: 19_800, rejected: 200 });
  const [read] = await until("the run's statistics", async () => {
    const rows = await w.sql("select seq_tup_read from pg_stat_user_tables where relname = 't' and n_tup_ins >= 19800");
    return rows.length > 0 && rows;
  });
  // With one plan for the whole transaction, it reads over 40 million rows.
  expect(Number(read)).toBeLessThan(5_000_000);
  expect(await w.sql('select count(*) from t where n = id + 1')).toEqual(['19800']);
});
