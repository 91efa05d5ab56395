// Runs the cases of test/cases against the built command. A case is a `case NAME` line and the steps under it:
//   sql STATEMENT                run it
//   rows QUERY => a|b ; c|d      the rows that it must give, in order
//   redis WORDS [=> REPLY]       a command; \xNN is a byte; a list reply is joined by spaces
//   fill N WORDS                 the command N times, with {i} counting from 1
//   job MAPPING                  write sluice.yaml with this one job, named `test`
//   jobs MAPPING                 write sluice.yaml with these jobs
//   file NAME TEXT               write a file; \n, \r and \xNN are bytes
//   sluice ARGS => CODES [TEXT]  the exit code (0,3 allows either); the output must hold TEXT
//   has TEXT, lacks TEXT         more about that output
// In ARGS, $PG stands for the --psql-* connection flags and $REDIS for --redis-port.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { world } from '.';
import { PASSWORD } from './postgres';

const words = (text) => [...text.matchAll(/'([^']*)'|"([^"]*)"|(\S+)/g)].map(([, a, b, c]) => a ?? b ?? c);

function bytes(text) {
  const raw = Buffer.from(text).toString('latin1').replaceAll('\\n', '\n').replaceAll('\\r', '\r');
  return Buffer.from(
    raw.replace(/\\x([\da-f]{2})/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
    'latin1',
  );
}

const shown = (reply) => (Array.isArray(reply) ? reply.map(shown).join(' ') : String(reply ?? 'nil'));

function stepsOf(w) {
  let output = '';
  const jobs = (text) => w.write('sluice.yaml', `postgres: ${JSON.stringify(w.driver)}\njobs: ${text}\n`);
  return {
    sql: (text) => w.sql(text),
    rows: async (text, wanted) => expect((await w.sql(text)).join(' ; ')).toBe(wanted),
    async redis(text, wanted) {
      const reply = await w.redis.call(...words(text).map(bytes));
      if (wanted !== undefined) expect(shown(reply)).toBe(wanted);
    },
    fill(text) {
      const [count, ...command] = words(text);
      return w.fill(Number(count), (at) => command.map((word) => word.replaceAll('{i}', at + 1)));
    },
    jobs,
    job: (text) => jobs(`\n  test: ${text}`),
    file: (text) => w.write(text.split(' ')[0], bytes(text.slice(text.indexOf(' ') + 1))),
    async sluice(text, wanted) {
      const pg = `--psql-host 127.0.0.1 --psql-port ${w.postgresPort} --psql-user postgres --psql-password ${PASSWORD} --psql-db ${w.database}`;
      const ended = await w.sluice(words(text.replace('$PG', pg).replace('$REDIS', `--redis-port ${w.redis.port}`)));
      const [, codes, holds] = /^(\S+) ?(.*)$/.exec(wanted);
      output = ended.output;
      expect(codes.split(','), output).toContain(String(ended.code));
      expect(output).toContain(holds);
      expect(output).not.toMatch(new RegExp(`${PASSWORD}|\\n +at .*:\\d+`));
    },
    has: (text) => expect(output).toContain(text),
    lacks: (text) => expect(output).not.toContain(text),
  };
}

export function testCases(file: string): void {
  const cases = readFileSync(`test/cases/${file}.txt`, 'utf8')
    .split(/^case /m)
    .slice(1);
  for (const [name, ...lines] of cases.map((text) =>
    text
      .split('\n')
      .map((line) => line.trim())
      .filter(Boolean),
  )) {
    test(name, async () => {
      const steps = stepsOf(await world());
      for (const line of lines) {
        const [, verb, text, wanted] = /^(\w+) (.*?)(?: => ?(.*))?$/.exec(line);
        try {
          await steps[verb](text, wanted);
        } catch (error) {
          error.message = `${line}\n${error.message}`;
          throw error;
        }
      }
    });
  }
}
