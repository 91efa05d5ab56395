import { expect, test } from 'vitest';
import { fromRustRegex } from '../../cli/export/rust-regex';
import { world } from '../support';

test.each([
  [String.raw`(\w+)`, '-zürich_٣-', 'zürich_٣'],
  [String.raw`((?-u:\w)+)`, 'zürich', 'z'],
  [String.raw`(\W+)`, 'é-:é', '-:'],
  [String.raw`([^\W\d]+)`, '12éa3', 'éa'],
  [String.raw`([\w&&[^a]]+)`, 'abca', 'bc'],
  ['([a-z--b]+)', 'bacb', 'ac'],
  ['([[:alpha:]-]+)', '1a-b2', 'a-b'],
  ['([]a]+)', 'x]a', ']a'],
  ['(?i)(é[a-c]+)', 'ÉAbC', 'ÉAbC'],
  ['((?i)a)b', 'AB Ab', 'A'],
  ['(a(?i)b(?-i)c)', 'aBC aBc', 'aBc'],
  [String.raw`\b(?P<x>é\pL+)\b`, 'aéa éb', 'éb'],
  [String.raw`(\p{Greek}+)\z`, 'aβγ', 'βγ'],
  [String.raw`\A(\x{41}\:\-\/})`, 'A:-/}', 'A:-/}'],
  ['(?x) ( a \\  b ) # note', 'a b', 'a b'],
  ['(?U)(a+)', 'aaa', 'a'],
  ['(.+)', 'a\rb\nc', 'a\rb'],
  ['(?s)(.+)', 'a\nb', 'a\nb'],
  ['(?m)^(b)$', 'a\nb\nc', 'b'],
])('the Rust regex %s finds in %j: %j', (regex, text, wanted) => {
  expect(new RegExp(fromRustRegex(regex), 'u').exec(text)?.[1]).toBe(wanted);
});

test('a rerun with the same flags resumes, and --print-job gives a job that does the same', async () => {
  const w = await world('create table t (created timestamptz, counter bigint, kind text)');
  const flags = `export --redis-port ${w.redis.port} --psql-port ${w.postgresPort} --psql-db ${w.database} --psql-table t --pattern c:* -e kind=(?i)C:(\\w+): -s :9$ --reset --expire 60000`;
  const env = { PSQL_USERNAME: 'postgres', PSQL_PASSWORD: 'hunter2' };
  const fill = () => w.fill(2000, (at) => ['SET', `c:é:${at}`, 1]);
  await fill();
  expect((await w.sluice(`${flags} --page-size 50 --redis-delay 200 --time-limit 100ms`, { env })).code).toBe(75);
  expect((await w.sluice(flags, { env })).code).toBe(0);

  const { stdout } = await w.sluice(`${flags} --print-job`, { env });
  expect(stdout).not.toContain('hunter2');
  w.write('sluice.yaml', stdout);
  await fill();
  expect((await w.sluice('run')).code).toBe(0);
  expect(await w.sql('select kind, counter from t')).toEqual(['é|1999', 'é|1999']);
  expect(await w.sql('select count(distinct job), count(*) from sluice.run_history')).toEqual(['1|2']);
});
