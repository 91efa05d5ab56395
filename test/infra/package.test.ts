// The package as users get it: installed outside the checkout.
import { execFile } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { COUNTER_JOB, COUNTER_TABLE, until, world } from '../support';
import { compile } from '../support/compile';
import { freePort, makeFolder, removeFolder, start } from '../support/processes';
import { UNVALIDATED } from '../support/synth';
import { ROOT } from '../support/tools';

const APP = `import { App, Stack } from 'aws-cdk-lib';
import { Secret } from 'aws-cdk-lib/aws-secretsmanager';
import { type Job, Sluice } from 'redis-sluice/cdk';

const app = new App({ outdir: 'out' });
const stack = new Stack(app, 'Mine');
const secret = Secret.fromSecretNameV2(stack, 'Secret', 'urls');
const job: Job = ${JSON.stringify(COUNTER_JOB)};
// @ts-expect-error
export const wrong: Job = { ...job, mode: 'move' };
new Sluice(stack, 'Counters', { redisUrl: secret, databaseUrl: secret, jobs: { job } });
console.log(Object.values(app.synth().stacks[0].template.Resources).filter((it: any) => it.Type === 'AWS::Lambda::Function').length);
`;

const USER = `import { createSluice, type Job, SluiceError, type Summary } from 'redis-sluice';

const job: Job = ${JSON.stringify(COUNTER_JOB)};
const sluice = createSluice({ jobs: { job }, logger: { error: console.error } });
// @ts-expect-error
export const wrong = () => sluice.run({ dryrun: true });
sluice.run({ timeLimit: '5m' }).then(({ jobs }: Summary) => console.log(jobs[0].rows.written, SluiceError.name));
`;

const examples = (guide, language) =>
  [
    ...readFileSync(`docs/guides/${guide}.md`, 'utf8').matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms')),
  ].map(([, text]) => text);
const POSTS = 'create table posts (id int primary key, views bigint); insert into posts values (7, 0)';
const serversOf = (w) => ({ REDIS_URL: w.redis.url, DATABASE_URL: w.databaseUrl });
const node = (w, ...args) =>
  sh({ cwd: w.folder, env: { ...serversOf(w), CRON_SECRET: 's' } }, process.execPath, ...args);

async function sh(where, command, ...args) {
  const { cwd, env: more } = typeof where === 'string' ? { cwd: where, env: {} } : where;
  const env = Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(npm_(?!config_(registry|cache|userconfig))|NODE_ENV|FORCE_COLOR)/i.test(name),
    ),
  );
  return (
    await promisify(execFile)(command, args, { cwd, env: { ...env, ...UNVALIDATED, ...more } }).catch(
      ({ message, stdout }) => Promise.reject(new Error(message + stdout)),
    )
  ).stdout;
}

/** What git would commit, so that neither packing nor cloning touches the checkout's own build. */
async function copyOfSource() {
  const folder = makeFolder();
  const files = (await sh(ROOT, 'git', 'ls-files', '--cached', '--others', '--exclude-standard')).split('\n');
  for (const file of files.filter((it) => it && existsSync(it))) cpSync(file, join(folder, file));
  return folder;
}

const SOURCES = {
  async 'npm pack'(source) {
    symlinkSync(join(ROOT, 'node_modules'), join(source, 'node_modules'));
    return join(source, (await sh(source, 'npm', 'pack', '--silent')).trim());
  },
  async 'a git URL'(source) {
    await sh(source, 'git', 'init', '-q');
    await sh(source, 'git', 'add', '.');
    await sh(source, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '-qm', 'All');
    return `git+file://${source}`;
  },
};

/** The command lines of the guide's container and unit, on loopback. */
async function serveAsDocumented(w) {
  const container = JSON.parse(/^CMD (.*)/m.exec(examples('serve', 'dockerfile')[0])[1]);
  const unit = /^ExecStart=\/opt\/sluice\/(.*)/m.exec(examples('serve', 'ini')[0])[1].split(' ');
  await w.sql(POSTS);
  w.write('sluice.yaml', examples('serve', 'yaml')[0].replace('30s', '1s'));
  for (const [at, words] of [container, unit].entries()) {
    const port = String(await freePort());
    const [command, ...args] = words.map((word) => word.replace('9464', port).replace('0.0.0.0', '127.0.0.1'));
    await w.redis.call('INCR', 'views:7');
    const served = w.own(start(command, args, { cwd: w.folder, env: { ...process.env, ...serversOf(w) } }));
    await until(served.output, () => /views: complete in .*, 1 value taken, 1 row written\n/.test(served.output()));
    expect((await fetch(`http://127.0.0.1:${port}/healthz`)).status).toBe(200);
    await served.stop('SIGTERM');
    expect([served.child.exitCode, await w.sql('select views from posts')]).toEqual([0, [String(at + 1)]]);
  }
}

test("the guide's route survives a bundler, and its other examples run", async () => {
  const w = await world(POSTS);
  const [[route], [script, ownTest]] = [examples('node', 'ts'), examples('node', 'js')];
  w.write('node_modules/.keep', '');
  symlinkSync(ROOT, join(w.folder, 'node_modules/redis-sluice'));
  symlinkSync(join(ROOT, 'node_modules/ioredis'), join(w.folder, 'node_modules/ioredis'));
  w.write('sluice.yaml', examples('serve', 'yaml')[0]);
  w.write('own.test.mjs', ownTest);
  await node(w, '--test', 'own.test.mjs');
  w.write('script.mjs', script);
  await node(w, 'script.mjs');
  expect(await w.sql('select views from posts')).toEqual(['3']);

  w.write(
    'route.ts',
    `${route}
    GET(new Request('http://localhost', { headers: { authorization: 'Bearer s' } }))
      .then((response) => response.json()).then(({ status }) => console.log(status));`,
  );
  const bundles = { esm: 'bundle.mjs', cjs: 'bundle.cjs' };
  for (const [format, outfile] of Object.entries(bundles)) {
    const options = { absWorkingDir: w.folder, bundle: true, minify: true, platform: 'node', tsconfigRaw: {} };
    expect((await build({ ...options, entryPoints: ['route.ts'], format, outfile })).warnings).toEqual([]);
  }
  rmSync(join(w.folder, 'node_modules'), { recursive: true });
  for (const name of Object.values(bundles)) {
    await w.redis.call('INCR', 'views:7');
    expect(await node(w, name)).toBe('complete\n');
  }
  expect(await w.sql('select views from posts')).toEqual(['5']);
});

test.each(Object.keys(SOURCES))(
  'installed from %s, the command, the library and serve run, and the construct synthesises',
  { timeout: 900_000 },
  async (from) => {
    const w = await world(COUNTER_TABLE);
    const source = await copyOfSource();
    w.own({ stop: async () => removeFolder(source) });
    w.write('package.json', '{}');
    await sh(w.folder, 'npm', 'install', '--no-audit', '--prefer-offline', await SOURCES[from](source));
    expect(readdirSync(join(w.folder, 'node_modules')).filter((name) => !/^[.@]/.test(name))).toEqual(['redis-sluice']);

    w.writeJobs({ test: COUNTER_JOB }, { redis: w.redis.url, postgres: w.databaseUrl });
    await w.redis.call('SET', 'c:a', 5);
    await sh(w.folder, 'node_modules/.bin/sluice', 'run');
    expect(await w.sql('select * from t')).toEqual(['a|5']);

    // Before the peers are there: the library's types need nothing else.
    for (const name of ['user.mts', 'user.cts']) w.write(name, USER);
    expect(compile(w.folder, ['user.mts', 'user.cts'])).toEqual([]);
    for (const name of ['user.mjs', 'user.cjs']) {
      await w.redis.call('INCR', 'c:a');
      expect(await node(w, name)).toBe('1 SluiceError\n');
    }
    expect(await w.sql('select * from t')).toEqual(['a|7']);
    await serveAsDocumented(w);

    for (const peer of ['aws-cdk-lib', 'constructs', '@types'])
      symlinkSync(join(ROOT, 'node_modules', peer), join(w.folder, 'node_modules', peer));
    for (const name of ['app.mts', 'app.cts']) writeFileSync(join(w.folder, name), APP);
    expect(compile(w.folder, ['app.mts', 'app.cts'], { target: 'es2022', types: ['node'] })).toEqual([]);
    for (const name of ['app.mjs', 'app.cjs']) expect(await sh(w.folder, process.execPath, name)).toBe('2\n');
  },
);
