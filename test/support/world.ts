// A Redis, a database and a folder of one's own, and the ways to run sluice on them.

import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { stringify } from 'yaml';
import { Deadline } from '../../functions/base/deadline';
import { createLog } from '../../functions/base/log';
import { parseJob } from '../../functions/job/schema';
import { runJobs } from '../../functions/operate/run-jobs';
import { Session } from '../../functions/run/session';
import { Databases } from './databases';
import { startNeonBridge } from './neon-bridge';
import { Queries, urlOf } from './postgres';
import { makeFolder, removeFolder, start } from './processes';
import { fill, RedisServer, type Store } from './redis';
import { ROOT } from './tools';

/** Small enough that a few thousand keys take many pages, batches and transactions. Redis always counts as near. */
export const SMALL = { leaseMs: 1200, pageSize: 50, waitPerKeyMs: 1000, batchItems: 100, publishRows: 200 };

/** For the suite, and not for benchmarks. A V8 flag here would make Node compile its own modules at every start. */
const QUICK_START = [`--require=${join(ROOT, 'test/support/code-cache.cjs')}`];

export class World<S extends Store = RedisServer> {
  readonly folder = makeFolder();
  readonly databaseUrl: string;
  private readonly owned: { stop(): Promise<void> }[] = [];
  private readonly queries: Queries;
  driver = {};

  private constructor(
    readonly redis: S,
    readonly postgresPort: number,
    readonly database: string,
    readonly databases: Databases,
  ) {
    this.databaseUrl = urlOf(postgresPort, database);
    this.queries = new Queries(this.databaseUrl);
  }

  static async create<S extends Store = RedisServer>(
    postgresPort: number,
    driver = 'pg',
    redis?: S,
    databases = new Databases(postgresPort),
  ): Promise<World<S>> {
    const world = new World(
      redis ?? ((await RedisServer.start()) as unknown as S),
      postgresPort,
      await databases.take(),
      databases,
    );
    world.own(world.redis);
    if (driver === 'neon') world.driver = { driver, webSocketProxy: world.own(await startNeonBridge()).url };
    return world;
  }

  /** It is stopped with the world. */
  own<T extends { stop(): Promise<void> }>(thing: T): T {
    this.owned.push(thing);
    return thing;
  }

  sql = (text) => this.queries.run(text);
  fill = (count, command) => fill(this.redis, count, command);

  /** A lease lapses by the database's clock, so this stands for waiting until those of dead processes have. */
  async lapseLeases(): Promise<void> {
    await this.sql("update sluice.tasks set lease_until = now() - interval '1 s' where holder is not null");
  }

  session({
    redis = {},
    postgres = {},
    tuning = {},
    timeLimit = undefined,
    graceMs = 60_000,
    deadline = undefined,
  } = {}) {
    const connections = {
      redis: () => ({ url: this.redis.url, ...redis }),
      postgres: () => ({ url: this.databaseUrl, ...this.driver, ...postgres }),
    };
    return new Session(
      connections,
      deadline ?? new Deadline(timeLimit, graceMs),
      createLog(process.env.TEST_LOG ?? 'off', console.log),
      tuning,
    );
  }

  /** Runs one job in this process, and gives its summary. */
  async run(job, { name = 'test', ...options } = {}) {
    const session = this.session(options);
    try {
      const { jobs, warnings } = await runJobs(session, new Map([[name, parseJob(name, job)]]), {
        names: [],
        ...options,
      });
      return { ...jobs[0], leftovers: warnings };
    } finally {
      session.close();
    }
  }

  write(name, content) {
    mkdirSync(dirname(join(this.folder, name)), { recursive: true });
    writeFileSync(join(this.folder, name), content);
  }

  writeJobs(jobs, rest = {}) {
    this.write('sluice.yaml', stringify({ postgres: this.driver, ...rest, jobs }));
  }

  /** Starts the built command, or that of the release which was built in `root`. */
  spawn(args: string[], { env = {}, input = '', root = ROOT } = {}) {
    // Node would take longer to read these certificates than to start, and no server of a test needs them.
    const { NODE_EXTRA_CA_CERTS: _, ...inherited } = process.env;
    const own = { ...inherited, REDIS_URL: this.redis.url, DATABASE_URL: this.databaseUrl, ...env };
    const words = [...(process.env.TEST_CODE_CACHE ? QUICK_START : []), join(root, 'dist/sluice.cjs'), ...args];
    const started = this.own(start(process.execPath, words, { cwd: this.folder, env: own, stdio: 'pipe' }));
    let stdout = '';
    started.child.stdout?.on('data', (data) => {
      stdout += data;
    });
    started.child.stdin?.on('error', () => {}).end(input);
    const ended = once(started.child, 'close').then(([code]) => ({
      code,
      stdout,
      output: started.output(),
      json: () => JSON.parse(stdout),
    }));
    return { ...started, ended };
  }

  sluice = (args: string | string[], options = {}) =>
    this.spawn(typeof args === 'string' ? args.split(' ') : args, options).ended;

  async stop(): Promise<void> {
    for (const thing of this.owned.reverse()) await thing.stop();
    removeFolder(this.folder);
    await this.databases.giveBack(this.database, this.queries);
  }
}
