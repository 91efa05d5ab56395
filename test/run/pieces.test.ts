// Runs that are cut into pieces, and the bounds on each piece.
import { expect, test } from 'vitest';
import { COUNTER_JOB, COUNTER_TABLE, SMALL, world } from '../support';

/** Each invocation is out of time from the start, so it makes one step. Gives how many it took. */
async function inPieces(w, job, tuning = SMALL, most = 300) {
  for (let pieces = 1; ; pieces++) {
    expect(pieces, 'the steps are too small').toBeLessThanOrEqual(most);
    const { status, error } = await w.run(job, { tuning, timeLimit: 0 });
    if (status === 'complete') return pieces;
    expect(status, error?.message).toBe('paused');
  }
}

test.each(['drain', 'reset', 'copy'])(
  'a %s cut into many pieces gives the same table, and scans little more',
  async (mode) => {
    const outcomes = [];
    for (const cut of [false, true]) {
      const w = await world('create table t (id int, n bigint, at timestamptz)');
      const job = { keys: 'c:<id>:<_>', mode, table: 't', write: 'append', value: 'n', timestamp: 'at', shards: 4 };
      await w.fill(3000, (at) => ['SET', `c:${at % 900}:${at}`, at + 1]);
      const pieces = cut ? await inPieces(w, job) : await w.run(job, { tuning: SMALL }).then(() => 1);
      const table = await w.sql('select id, n, count(*) over (partition by at) from t order by id');
      outcomes.push({ pieces, table, scans: await w.redis.calls('scan') });
    }
    const [whole, cut] = outcomes;
    expect(whole.table).toHaveLength(900);
    expect(cut.table).toEqual(whole.table);
    expect(cut.pieces).toBeGreaterThan(10);
    expect(cut.scans).toBeLessThan(whole.scans * 1.2);
  },
);

test('each shard scans only its own range', async () => {
  const w = await world(COUNTER_TABLE);
  await w.fill(20_000, (at) => ['SET', `c:${at}`, 1]);
  const { shards, keys } = await w.run({ ...COUNTER_JOB, mode: 'copy', shards: 16 });
  expect(shards).toBe(16);
  expect(keys.matched).toBeLessThan(20_000 * 1.03);
  expect(await w.sql('select count(*) from t')).toEqual(['20000']);
});

test('a run pauses, and goes on, in a long stretch of empty pages', async () => {
  const w = await world(COUNTER_TABLE);
  await w.fill(500, (at) => ['SET', `other:${at}`, 1]);
  await w.redis.call('SET', 'c:a', 1);
  expect(await inPieces(w, COUNTER_JOB)).toBeGreaterThan(5);
  expect(await w.sql('select * from t')).toEqual(['a|1']);
});

test.each([
  ['hash', { field: '<id>' }, (at) => ['HSET', 'big', at, 1]],
  ['zset', { member: '<id>' }, (at) => ['ZADD', 'big', 1, at]],
  ['list', { position: 'id', write: 'append' }, () => ['RPUSH', 'big', 1]],
  [
    'stream',
    { position: 'id', write: 'append', value: undefined, fields: { n: 'n' } },
    () => ['XADD', 'big', '*', 'n', 1],
  ],
])('a large %s has checkpoints inside the key, a page apart', async (type, settings, command) => {
  const w = await world(COUNTER_TABLE);
  await w.fill(1500, command);
  for (const mode of ['copy', 'drain']) {
    const job = { ...COUNTER_JOB, keys: 'big', type, mode, ...settings };
    expect(await inPieces(w, job, { ...SMALL, pageSize: 200 }, 60)).toBeGreaterThan(7);
    expect(await w.sql('with gone as (delete from t returning n) select count(*), sum(n) from gone')).toEqual([
      '1500|1500',
    ]);
  }
});

test('a step takes a whole page of a list that has a large item here and there', async () => {
  const w = await world('create table t (v text)');
  await w.fill(3000, (at) => ['RPUSH', 'big', at % 100 ? at : 'x'.repeat(100_000)]);
  await inPieces(w, { keys: 'big', type: 'list', mode: 'copy', table: 't', write: 'append', value: 'v' }, {}, 8);
  expect(await w.sql('select count(*) from t')).toEqual(['3000']);
});

test.each([
  ['list', ['RPUSH', 'log', '{"n":1}']],
  ['stream', ['XADD', 'log', '*', 'n', 1]],
])('a drain of a %s ends although producers outpace it', async (type, push) => {
  const w = await world('create table t (n int)');
  const job = { keys: 'log', type, fields: { n: 'n' }, mode: 'drain', table: 't', write: 'append' };
  await w.fill(120, () => push);
  for (let pieces = 0; (await w.run(job, { tuning: SMALL, timeLimit: 0 })).status !== 'complete'; pieces++) {
    expect(pieces).toBeLessThan(20);
    await w.fill(200, () => push);
  }
  expect(await w.sql('select count(*) from t')).toEqual(['120']);
});

test.each([
  [
    'a hash that outgrows its partitions',
    { keys: 'h', type: 'hash', field: '<id>' },
    (at) => ['HSET', 'h', at, 1],
    '6000|6000',
  ],
  [
    'copied keys that all share one identity',
    { keys: 'c:<id>:<_>', mode: 'copy' },
    (at) => ['SET', `c:one:${at}`, 1],
    '1|6000',
  ],
  ['drained keys that all share one identity', { keys: 'c:<id>:<_>' }, (at) => ['SET', `c:one:${at}`, 1], '1|6000'],
])('no transaction grows with %s', async (_, settings, command, wanted) => {
  const w = await world('create table t (id text, n bigint)');
  const job = { ...COUNTER_JOB, write: 'append', ...settings };
  await w.run(job);
  await w.sql(`create table sizes (n int); create function note() returns trigger language plpgsql as
    $$ begin insert into sizes select sum(row_count) from gone; return null; end $$;
    create trigger note after delete on sluice.staged referencing old table as gone execute function note()`);
  await w.fill(6000, command);
  await w.run(job, { tuning: { ...SMALL, publishRows: 40 } });
  expect(await w.sql('select count(*), sum(n) from t')).toEqual([wanted]);
  expect(Number(await w.sql('select max(n) from sizes'))).toBeLessThanOrEqual(40);
});

test('keysPerSecond books the pace of all shards together', async () => {
  const w = await world(COUNTER_TABLE);
  await w.fill(1000, (at) => ['SET', `c:${at}`, 1]);
  // A cap can only make a run longer, so a slow machine cannot fail this.
  expect((await w.run({ ...COUNTER_JOB, shards: 4, keysPerSecond: 1000 })).durationMs).toBeGreaterThan(900);
});
