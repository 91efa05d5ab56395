import { expect, test } from 'vitest';
import { Application } from '../faults/workloads';
import { COUNTER_JOB, COUNTER_TABLE, SMALL, until, world } from '../support';
import { makeCertificates } from '../support/certificates';
import { freePort } from '../support/processes';
import { RedisServer } from '../support/redis';

test('a claim is not staged until a lagging replica has it, unless the setting says so', async () => {
  const w = await world(COUNTER_TABLE);
  const replica = w.own(await w.redis.startReplica());
  const impatient = { commandTimeout: '600ms', retryFor: '1s' };
  await w.redis.call('SET', 'c:a', 5);
  replica.process.child.kill('SIGSTOP');
  expect((await w.run(COUNTER_JOB, { redis: impatient })).error.message).toContain('0 of 1 replica');
  expect(await w.sql('select count(*) from sluice.ledger')).toEqual(['0']);
  replica.process.child.kill('SIGCONT');
  await w.run(COUNTER_JOB);
  expect(await w.sql('select * from t')).toEqual(['a|5']);

  await w.redis.call('SET', 'c:a', 2);
  replica.process.child.kill('SIGSTOP');
  expect((await w.run(COUNTER_JOB, { redis: { ...impatient, waitReplicas: 0 } })).status).toBe('complete');
  expect(await w.sql('select * from t')).toEqual(['a|7']);
});

test('a claim that the promoted replica never had is taken once, from the replica', async () => {
  const w = await world(COUNTER_TABLE);
  const replica = w.own(await w.redis.startReplica());
  await w.redis.call('SET', 'c:a', 5);
  await w.redis.call('WAIT', 1, 0);
  await replica.call('REPLICAOF', 'NO', 'ONE');
  expect(
    (await w.run(COUNTER_JOB, { redis: { waitReplicas: 1, commandTimeout: '600ms', retryFor: '1s' } })).status,
  ).toBe('failed');
  await w.run(COUNTER_JOB, { redis: { url: replica.url } });
  expect(await w.sql('select * from t')).toEqual(['a|5']);
});

test('a job that takes is told when it is pointed at a replica', async () => {
  const w = await world(COUNTER_TABLE);
  await w.redis.call('SET', 'c:a', 5);
  const replica = w.own(await w.redis.startReplica());
  expect((await w.run(COUNTER_JOB, { redis: { url: replica.url } })).error.hint).toContain('primary');
});

test.each(['drain', 'copy'])(
  'totals stay exact through a Sentinel failover, with its own password and TLS (%s)',
  async (name) => {
    const { client: tls, redisConfig } = makeCertificates();
    const data = [...redisConfig, 'requirepass data-pw', 'masterauth data-pw'];
    const w = await world(undefined, { redis: await RedisServer.start(...data) });
    const replica = w.own(await w.redis.startReplica(...data));
    const watching = [
      `sentinel monitor main 127.0.0.1 ${w.redis.port} 2`,
      'sentinel auth-pass main data-pw',
      'sentinel down-after-milliseconds main 1500',
      'sentinel failover-timeout main 3000',
    ];
    const sentinels = await Promise.all(
      [1, 2, 3].map(async () => w.own(await RedisServer.start(...redisConfig, 'requirepass sentinel-pw', ...watching))),
    );
    for (const sentinel of sentinels) {
      await until('the sentinels to meet', async () => /slaves=1,sentinels=3/.test(await sentinel.call('INFO')));
    }
    const hosts = [await freePort(), ...sentinels.map(({ port }) => port)].map((port) => `127.0.0.1:${port}`);
    const redis = { url: 'redis://:data-pw@', tls, sentinel: { name: 'main', hosts, password: 'sentinel-pw', tls } };

    const application = await Application.start(w, name, 4000);
    await application.stop();
    await w.redis.call('WAIT', 1, 0);
    const running = w.run(application.job, { redis, tuning: { ...SMALL, pageDelayMs: 60 } });
    await until(
      'a checkpoint',
      async () => Number(await w.sql('select sum(keys_taken) from sluice.task_progress')) > 0,
    );
    await w.redis.process.stop();
    expect(await running).toMatchObject({ status: 'complete', wentBack: false });
    expect(await sentinels[0].call('INFO')).toContain(`address=127.0.0.1:${replica.port}`);
    expect(await application.differences({ redis })).toEqual([]);
  },
);
