import { expect, test } from 'vitest';
import { Victim } from '../faults/victim';
import { COUNTER_JOB, COUNTER_TABLE, world } from '../support';
import { Cluster } from '../support/cluster';
import { query, urlOf } from '../support/postgres';
import { TcpProxy } from '../support/proxy';
import { startServerlessProxy } from '../support/serverless-proxy';
import { runAll, statusesOf } from '../support/together';

const at = (minutes) => new Date(Date.UTC(2026, 0, 5, 12, 20 + minutes)).toISOString();

/** Each tick is a new session, as in a cold function. `woke` says whether it connected to PostgreSQL. */
async function scheduled(ddl = COUNTER_TABLE, options = {}) {
  const w = await world(ddl, options);
  const proxy = w.own(await TcpProxy.start(w.postgresPort));
  const tick = async (minutes, jobs = { test: COUNTER_JOB }, more = {}) => {
    proxy.mostLinks = 0;
    const postgres = { url: urlOf(proxy.port, w.database) };
    const summary = await runAll(w, jobs, { postgres, scheduledTime: at(minutes), ...more });
    return { ...summary, ...summary.jobs[0], woke: proxy.mostLinks > 0 };
  };
  return { w, tick };
}

test('ticks with nothing to take leave PostgreSQL alone for the rest of the hour, under the least ACL', async () => {
  const { w, tick } = await scheduled();
  const rules =
    '~c:* ~sluice:* +info +dbsize +scan +eval +evalsha +time +hset +hget +hdel +hkeys +hstrlen +wait +get +mget +strlen +del';
  await w.redis.call('ACL', 'SETUSER', 'app', 'on', 'nopass', ...rules.split(' '));
  const run = (minutes) => tick(minutes, undefined, { redis: { url: w.redis.url.replace('//', '//app:x@') } });
  await w.redis.call('MSET', 'c:a', 1, 'c:text', 'x', 'other', 1);
  expect(await run(0)).toMatchObject({ status: 'complete', woke: true });
  expect(await run(0)).toMatchObject({ status: 'duplicate', woke: false });
  expect(await run(5)).toMatchObject({ status: 'complete', quiet: true, woke: false, keys: { skipped: 1 } });
  expect(await run(5)).toMatchObject({ status: 'duplicate', woke: false });
  await w.redis.call('SET', 'c:a', 2);
  expect(await run(10)).toMatchObject({ rows: { written: 1 } });
  expect([(await run(55)).woke, (await run(60)).woke, (await run(65)).woke]).toEqual([false, true, false]);
  expect(await w.sql('select * from t')).toEqual(['a|3']);
  expect(await w.redis.call('ACL', 'LOG')).toEqual([]);
});

test.each([
  ['counters', {}, ['INCR', 'c:a']],
  ['hash fields', { keys: 'h', type: 'hash', field: '<id>' }, ['HINCRBY', 'h', 'a', 1]],
  ['hashes', { type: 'hash', value: undefined, fields: { n: 'n' } }, ['HINCRBY', 'c:a', 'n', 1]],
  ['a list', { keys: 'l:<id>', type: 'list', mode: 'drain' }, ['RPUSH', 'l:a', 1]],
])('at rest there is nothing to take, until the next count (%s)', async (_, more, count) => {
  const { w, tick } = await scheduled();
  const jobs = { test: { ...COUNTER_JOB, mode: 'reset', ...more } };
  const woke = [];
  for (const minutes of [0, 10]) {
    await w.redis.call(...count);
    woke.push((await tick(minutes, jobs)).woke, (await tick(minutes + 5, jobs)).woke);
  }
  expect(woke).toEqual([true, false, true, false]);
  expect(await w.sql('select * from t')).toEqual(['a|2']);
});

test('a key whose part only PostgreSQL can refuse is remembered', async () => {
  const { w, tick } = await scheduled(
    "create type mood as enum ('up'); create table t (id mood primary key, n bigint)",
  );
  await w.redis.call('SET', 'c:down', 1);
  expect([(await tick(0)).woke, (await tick(5)).woke]).toEqual([true, false]);
  await w.redis.call('SET', 'c:up', 1);
  expect((await tick(10)).rows.written).toBe(1);
});

test('a run that another process left open is finished, though no key is left', async () => {
  const { w, tick } = await scheduled();
  await tick(0);
  await w.redis.call('SET', 'c:a', 1);
  await (await Victim.start(w)).arm('publish', 'crash before').run(COUNTER_JOB);
  await w.lapseLeases();
  expect([await w.redis.call('GET', 'c:a'), await w.sql('select * from t')]).toEqual([null, []]);
  await tick(5);
  expect(await w.sql('select * from t')).toEqual(['a|1']);
});

test('a claim by a process that takes no note away, as an earlier release, is noticed', async () => {
  const { w, tick } = await scheduled();
  await w.redis.call('SET', 'c:a', 1);
  await tick(0);
  const [journal] = await w.redis.call('KEYS', 'sluice:*:test');
  await w.redis.call('HINCRBY', journal, '#', 1);
  expect([(await tick(5)).woke, (await tick(10)).woke]).toEqual([true, false]);
});

test('an edited job, a restarted Redis, a copy and another database each take the full path', async () => {
  const { w, tick } = await scheduled();
  await w.redis.call('SET', 'd:a', 1);
  await tick(0);
  const edited = { test: { ...COUNTER_JOB, keys: 'd:<id>' } };
  expect((await tick(5, edited)).rows.written).toBe(1);
  await w.redis.restart();
  expect([(await tick(10, edited)).woke, (await tick(15, edited)).woke]).toEqual([true, false]);

  const url = urlOf(w.postgresPort, await w.databases.take());
  await query(url, COUNTER_TABLE);
  expect((await tick(20, edited, { postgres: { url } })).run).toBe(1);
  expect((await tick(25, edited)).woke).toBe(false);

  const both = { ...edited, mirror: { ...COUNTER_JOB, mode: 'copy' } };
  await tick(30, both);
  expect((await tick(35, both)).woke).toBe(true);
});

test('jobs that tick together are quiet on one pass', async () => {
  const { w, tick } = await scheduled();
  const jobs = Object.fromEntries([...'abc'].map((name) => [name, { ...COUNTER_JOB, keys: `${name}:<id>` }]));
  await w.fill(5000, (n) => ['SET', `session:${n}`, 1]);
  await tick(0, jobs);
  await w.redis.call('CONFIG', 'RESETSTAT');
  expect(await tick(5, jobs, { tuning: { pageSize: 100 } })).toMatchObject({ woke: false });
  expect(await w.redis.calls('scan')).toBeLessThan(50);
  await w.redis.call('SET', 'c:x', 1);
  expect(statusesOf(await tick(10, jobs))).toEqual(Array(3).fill('complete'));
  expect(await w.sql('select * from t')).toEqual(['x|1']);
});

test.each(['cluster', 'serverless service'])('on a %s too, jobs share their pass, and are then quiet', async (kind) => {
  const { w, tick } = await scheduled(COUNTER_TABLE, { redis: await Cluster.start(kind === 'cluster' ? 3 : 1) });
  const { url } = kind === 'cluster' ? w.redis : w.own(await startServerlessProxy(w.redis.nodes[0]));
  const jobs = Object.fromEntries([...'abcd'].map((name) => [name, { ...COUNTER_JOB, keys: `${name}:<id>` }]));
  const options = { redis: { url, maxLoad: kind === 'cluster' ? '80%' : undefined }, tuning: { pageSize: 20 } };
  await w.fill(3000, (n) => ['SET', `${'abcd'[n % 50] ?? 'session'}:${n}`, 1]);
  expect(statusesOf(await tick(0, jobs, options))).toEqual(Array(4).fill('complete'));
  expect(await w.sql('select sum(n) from t')).toEqual(['240']);
  const scans = await Promise.all(w.redis.nodes.map((node) => node.calls('scan')));
  expect(scans.reduce((a, b) => a + b)).toBeLessThan(3000 / 20);
  // Journals that a drain spread over many slots are retired over the next runs.
  const woke = [];
  for (const minutes of [5, 10, 15]) woke.push((await tick(minutes, jobs, options)).woke);
  expect(woke.at(-1)).toBe(false);
});

test('of several copies that serve one tick, one reports it', async () => {
  const { w, tick } = await scheduled();
  const copies = async (minutes) => {
    const all = await Promise.all([1, 2, 3].map(() => tick(minutes, undefined, { leaveIfLive: true })));
    return all.filter(({ status }) => status === 'complete').map(({ keys }) => keys.taken);
  };
  await w.fill(500, (n) => ['SET', `c:${n}`, 1]);
  expect(await copies(0)).toEqual([500]);
  await tick(5);
  expect(await copies(10)).toEqual([0]);
});
