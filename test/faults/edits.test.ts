import { expect, test } from 'vitest';
import { COUNTER_JOB, COUNTER_TABLE, SMALL, world } from '../support';
import { query, urlOf } from '../support/postgres';
import { Victim } from './victim';

/** Leaves a run open, with rows staged and an entry in the journal. */
async function crashed(ddl = COUNTER_TABLE, job = COUNTER_JOB) {
  const w = await world(ddl);
  await w.fill(1000, (at) => ['SET', `c:${at}`, 3]);
  const victim = (await Victim.start(w)).arm('claim', 'crash after', 8);
  await victim.run(job);
  await w.lapseLeases();
  const [journal] = await w.redis.call('KEYS', 'sluice:*');
  expect(await w.redis.call('HLEN', journal)).toBeGreaterThan(1);
  return Object.assign(w, { journal });
}

test('what an earlier form of the job took goes to the table that it named', async () => {
  const w = await crashed(`${COUNTER_TABLE}; create table u (key int primary key, total numeric)`);
  const summary = await w.run({ ...COUNTER_JOB, keys: 'c:<key>', table: 'u', value: 'total' });
  expect(summary).toMatchObject({ status: 'complete', rows: { written: 1000, rejected: 0 } });
  expect(
    await w.sql(
      'select count(*), sum(n), count(*) filter (where old) > 0 from (select n, true as old from t union all select total, false from u) s',
    ),
  ).toEqual(['1000|3000|t']);
});

test('staged rows follow a column that was renamed in both the table and the job', async () => {
  const w = await crashed();
  await w.sql('alter table t rename n to total');
  expect((await w.run(COUNTER_JOB)).status).toBe('refused');
  await w.run({ ...COUNTER_JOB, value: 'total' });
  expect(await w.sql('select count(*), sum(total) from t')).toEqual(['1000|3000']);
});

test('rows that fit neither form of the job are rejected whole', async () => {
  const w = await crashed();
  await w.sql('drop table t; create table u (n bigint)');
  const { rows } = await w.run({ ...COUNTER_JOB, keys: 'c:<_>', table: 'u', write: 'append' });
  expect(rows.rejected).toBeGreaterThan(0);
  expect(await w.sql("select (select sum(n) from u) + sum((data ->> 'n')::int) from sluice.rejected_rows")).toEqual([
    '3000',
  ]);
});

test('a copy that is edited in mid-run starts again, and publishes no partial sum', async () => {
  const w = await world('create table t (id text, n bigint, at timestamptz)');
  const job = { ...COUNTER_JOB, keys: 'c:<id>:<_>', mode: 'copy', write: 'append' };
  await w.fill(1000, (at) => ['SET', `c:all:${at}`, 1]);
  await w.run(job, { tuning: SMALL, timeLimit: 0 });
  await w.run({ ...job, timestamp: 'at' });
  expect(await w.sql('select id, n, (select count(*) from sluice.staged) from t')).toEqual(['all|1000|0']);
});

test.each([
  ['one changes to the value of another', { tenant: 1, version: 1 }, { tenant: 2, version: 1 }],
  ['two are swapped', { tenant: 1, version: 2 }, { tenant: 2, version: 1 }],
])('what was taken keeps its constants when %s', async (_, before, after) => {
  const job = { ...COUNTER_JOB, write: 'append' };
  const w = await crashed('create table t (id text, n bigint, tenant int, version int)', { ...job, constants: before });
  const taken = 1000 - (await w.redis.call('KEYS', 'c:*')).length;
  await w.run({ ...job, constants: after });
  expect(await w.sql('select tenant, version, count(*) from t group by 1, 2 order by 1')).toEqual([
    `${before.tenant}|${before.version}|${taken}`,
    `${after.tenant}|${after.version}|${1000 - taken}`,
  ]);
});

test('a claim that arrives after its job has become a copy is reported, and does not grow too old', async () => {
  const w = await world(`${COUNTER_TABLE}; create table copies (id text, n bigint)`);
  await w.redis.call('SET', 'c:1', 1);
  const victim = (await Victim.start(w)).arm('claim', 'late request');
  await victim.run(COUNTER_JOB);
  await w.redis.call('SET', 'c:1', 5);
  await victim.wake();
  for (let runs = 0; runs < 23; runs++) {
    const { warnings } = await w.run({ ...COUNTER_JOB, mode: 'copy', table: 'copies', write: 'append' });
    expect(warnings[0].message).toContain('1 journal entry from before this job was a copy');
    await w.sql("update sluice.runs set started_at = started_at - interval '1 day'");
  }
  await w.run({ ...COUNTER_JOB, keys: 'none:<id>' });
  expect(await w.sql('select * from t')).toEqual(['1|6']);
});

test('a renamed job is told of what the old one left in the journal', async () => {
  const w = await crashed();
  const { leftovers } = await w.run(COUNTER_JOB, { name: 'renamed' });
  expect(leftovers[0].message).toMatch(/Job test .* unfinished run .* journal entr/);
  w.writeJobs({ renamed: COUNTER_JOB });
  expect((await w.sluice('run test')).code).toBe(0);
  expect(await w.sql('select count(*), sum(n) from t')).toEqual(['1000|3000']);
});

test("two databases on one Redis, and a clone with a new id, leave each other's entries alone", async () => {
  const w = await crashed();
  const entries = await w.redis.call('HKEYS', w.journal);
  const other = urlOf(w.postgresPort, await w.databases.take());
  await query(other, COUNTER_TABLE);
  await w.run({ ...COUNTER_JOB, keys: 'none:<id>' }, { postgres: { url: other } });
  await query(other, `create database ${w.database}_clone template ${w.database}`);
  const clone = `${w.databaseUrl}_clone`;
  expect((await w.sluice('migrate --new-id --yes', { env: { DATABASE_URL: clone } })).code).toBe(0);
  expect((await w.run(COUNTER_JOB, { postgres: { url: clone }, tuning: SMALL })).wentBack).toBe(false);
  expect(await w.redis.call('HKEYS', w.journal)).toEqual(entries);
});

test('an entry older than the ledger waits for a person, and one that cannot be read is kept', async () => {
  const w = await crashed();
  await w.redis.call('COPY', w.journal, 'saved');
  await w.run(COUNTER_JOB, { tuning: SMALL });
  const comeBack = () => w.redis.call('COPY', 'saved', w.journal, 'REPLACE');
  await comeBack();
  expect((await w.run(COUNTER_JOB)).rows).toMatchObject({ written: 0, rejected: 0 });

  for (let runs = 0; runs < 22; runs++) {
    await w.sql("update sluice.runs set started_at = started_at - interval '1 day'");
    await w.run(COUNTER_JOB);
  }
  await comeBack();
  await w.redis.call('HSET', w.journal, 'junk', 'not an entry');
  const { rows } = await w.run(COUNTER_JOB);
  expect(rows.written).toBe(0);
  expect(await w.sql('select distinct code from sluice.rejected_rows order by 1')).toEqual(['too-old', 'unreadable']);
  w.writeJobs({ test: COUNTER_JOB });
  expect((await w.sluice('rejects retry')).output).toContain('may have been counted already');
  expect(await w.sql('select sum(n) from t')).toEqual(['3000']);
  await w.sluice('rejects retry --force');
  expect(await w.sql('select sum(n) from t')).toEqual([String(3000 + 3 * (rows.rejected - 1))]);
});

test('last follows the order of the claims, not of staging', async () => {
  const w = await world('create table t (id text primary key, who text)');
  const job = { keys: 'h:<id>', type: 'hash', fields: { who: 'who' }, mode: 'drain', table: 't', write: 'upsert' };
  await w.redis.call('HSET', 'h:1', 'who', 'warm');
  await w.run(job);
  await w.redis.call('HSET', 'h:1', 'who', 'zed');
  await (await Victim.start(w)).arm('claim', 'crash after').run(job);
  await w.redis.call('HSET', 'h:1', 'who', 'amy');
  // As if the lease had been given up cleanly: the newer claim is then staged before the sweep finds the older.
  await w.sql('update sluice.tasks set holder = null, attempts = 0');
  expect((await w.run(job)).keys.taken).toBe(2);
  expect(await w.sql('select who from t')).toEqual(['amy']);
});
