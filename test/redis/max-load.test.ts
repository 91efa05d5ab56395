// A slow machine only lowers Redis's share, so these check the cap from above.

import { expect, test } from 'vitest';
import { parseRedisSettings } from '../../functions/job/connections';
import { checkScanLoad } from '../../functions/operate/doctor/scan-load';
import { COUNTER_JOB, COUNTER_TABLE, until, world } from '../support';
import { TcpProxy } from '../support/proxy';
import { runAll } from '../support/together';

const cpuMs = async ({ redis }) =>
  (Number(await redis.info('used_cpu_sys')) + Number(await redis.info('used_cpu_user'))) * 1000;
const fill = (w, count) => w.redis.call('EVAL', `for i = 1, ${count} do redis.call('SET', 'c:' .. i, 1) end`, 0);

test('sparse and dense jobs in several processes stay under one cap together', async () => {
  const w = await world(COUNTER_TABLE);
  await fill(w, 20_000);
  const [cpuBefore, start] = [await cpuMs(w), performance.now()];
  const keys = ['c:<id>', 'd:<id>', 'e:<id>', 'f:<id>'];
  const runs = keys.map((each, at) =>
    runAll(w, { [`job${at}`]: { ...COUNTER_JOB, keys: each } }, { redis: { maxLoad: '4%' } }),
  );
  await until('them to count each other', async () => (await w.redis.call('PUBSUB', 'NUMSUB', 'sluice:load'))[1] > 1);
  await Promise.all(runs);
  expect(((await cpuMs(w)) - cpuBefore) / (performance.now() - start)).toBeLessThan(0.07);
  expect(await w.sql('select sum(n) from t')).toEqual(['20000']);
  await until('their connections to close', async () => (await w.redis.info('connected_clients')) === '1');
});

test.each([25, '25', '0%', '101%', 'half'])('maxLoad %o is refused', (maxLoad) => {
  expect(() => parseRedisSettings({ maxLoad })).toThrow('a percentage from 1% to 100%');
});

test('doctor warns of schedules that keep Redis scanning, and of a cap that processes cannot share', async () => {
  const w = await world();
  await fill(w, 100_000);
  await w.redis.call('ACL', 'SETUSER', 'app', 'on', 'nopass', '~*', '+@all', '-@pubsub');
  const check = async (job, count, redis = {}) => {
    const session = w.session({ redis });
    const jobs = Array(count).fill({ name: 'test', job: { ...COUNTER_JOB, ...job } });
    return session.redis.use('read', (client) => checkScanLoad(client, jobs)).finally(() => session.close());
  };
  expect(await check({ schedule: '1d' }, 1)).toMatchObject([
    { level: 'ok', message: expect.stringContaining('under 0.1%') },
  ]);
  expect(await check({ schedule: '1s' }, 30)).toMatchObject([
    { level: 'warning', fix: expect.stringMatching(/maxLoad.*keySet/) },
  ]);
  expect(await check({ schedule: '1s', keySet: 'dirty' }, 30)).toEqual([]);
  const limited = { url: w.redis.url.replace('//', '//app:x@'), maxLoad: '25%' };
  expect(await check({ schedule: 'manual' }, 1, limited)).toMatchObject([
    { fix: expect.stringContaining('+subscribe') },
  ]);
});

test('doctor still warns if jitter hides the time that a page takes', async () => {
  const w = await world();
  await fill(w, 100_000);
  const proxy = w.own(await TcpProxy.start(w.redis.port));
  proxy.inspect = (text) => {
    if (text.endsWith('COUNT\r\n$4\r\n1000\r\n')) return true;
    proxy.freeze();
    setTimeout(() => proxy.thaw(), 30);
    return true;
  };
  const session = w.session({ redis: { url: `redis://127.0.0.1:${proxy.port}` } });
  w.own({ stop: async () => session.close() });
  // So many are just over the threshold at the least time that a page can take.
  const jobs = Array(11).fill({ name: 'test', job: { ...COUNTER_JOB, schedule: '1s' } });
  const findings = await session.redis.use('read', (client) => checkScanLoad(client, jobs));
  expect(findings).toMatchObject([{ level: 'warning' }]);
});
