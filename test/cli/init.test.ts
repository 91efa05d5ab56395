// What init proposes must keep the values as they are, and give each key to one job.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { world } from '../support';

const read = (w, name) => readFileSync(join(w.folder, name), 'utf8');

async function initAndRun(w) {
  const { proposals } = (await w.sluice('init --json')).json();
  await w.sql(read(w, 'sluice.sql'));
  expect((await w.sluice('run')).code).toBe(0);
  return proposals.map(({ job }) => job);
}

test('digits that a number would change stay text, and a drain does not add times up', async () => {
  const w = await world();
  const write = (seen) =>
    w.fill(3, (at) => ['HSET', `user:${at}`, 'zip', `${at}2134`, 'phone', '+1555', 'calls', 2, 'lastSeen', seen]);
  await write(1797000000);
  await initAndRun(w);
  w.write('sluice.yaml', read(w, 'sluice.yaml').replace(/^( +mode:) copy/m, '$1 drain'));
  await write(1797000060);
  await w.sluice('run');
  expect(await w.sql('select zip, phone, calls, last_seen from "user" where id = 0')).toEqual([
    '02134|+1555|4|1797000060',
  ]);
});

test('padded and plain numbers in one place make one job, which keeps them apart', async () => {
  const w = await world();
  await w.fill(24, (at) => ['SET', `hits:2026-12-01:${String(at).padStart(2, '0')}`, 1]);
  await w.redis.call('MSET', 'sku:007', 5, 'sku:7', 6);
  expect((await initAndRun(w)).map(({ keys }) => keys)).toEqual(['hits:<day>:<id>', 'sku:<id>']);
  expect(await w.sql('select * from sku order by 1')).toEqual(['007|5', '7|6']);
});

test('many shapes of string do not crowd out the other types, and no expiring key is named', async () => {
  const w = await world();
  await w.fill(90, (at) => ['SET', `${'a'.repeat(1 + (at % 30))}:${at}`, 1]);
  await w.fill(9, (at) => ['SET', `session:5ec2e75ec2e75ec2e${at}`, 'x', 'EX', 3600]);
  await w.redis.call('RPUSH', 'log', 1);
  await w.redis.call('XADD', 'orders', '*', 'n', 1);
  expect((await initAndRun(w)).flatMap(({ type }) => type ?? []).sort()).toEqual(['list', 'stream']);
  expect(read(w, 'sluice.yaml').match(/They expire|5ec2e7/g)).toEqual(['They expire']);
});
