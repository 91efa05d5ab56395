// The package as users get it: installed outside the checkout.
import { execFile } from 'node:child_process';
import { cpSync, existsSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { COUNTER_JOB, COUNTER_TABLE, world } from '../support';
import { makeFolder, removeFolder } from '../support/processes';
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

async function sh(cwd, command, ...args) {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(npm_(?!config_(registry|cache|userconfig))|NODE_ENV|FORCE_COLOR)/i.test(name),
    ),
  );
  return (
    await promisify(execFile)(command, args, { cwd, env }).catch(({ message, stdout }) =>
      Promise.reject(new Error(message + stdout)),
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

test.each(Object.keys(SOURCES))(
  'installed from %s, the command runs and the construct synthesises',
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

    for (const peer of ['aws-cdk-lib', 'constructs', '@types'])
      symlinkSync(join(ROOT, 'node_modules', peer), join(w.folder, 'node_modules', peer));
    for (const name of ['app.mts', 'app.cts']) writeFileSync(join(w.folder, name), APP);
    const options = ['--strict', '--module', 'nodenext', '--target', 'es2022', '--types', 'node'];
    await sh(w.folder, join(ROOT, 'node_modules/.bin/tsc'), ...options, 'app.mts', 'app.cts');
    for (const name of ['app.mjs', 'app.cjs']) expect(await sh(w.folder, process.execPath, name)).toBe('2\n');
  },
);
