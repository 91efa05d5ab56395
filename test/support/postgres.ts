// A real PostgreSQL on loopback.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { freePort, makeFolder, removeFolder, type Started, start, UNPRIVILEGED, until } from './processes';
import { findTool, unpackedTool } from './tools';

export const PASSWORD = 'secret-pw';
/** Well under the five seconds that copying a database waits for its connections to close. */
const IDLE_MS = 1500;
/** Roles are trusted, unless their group says how they must prove themselves. */
const ACCESS = `hostssl all +by_certificate all cert
host all +by_certificate all reject
host all +by_password all scram-sha-256
host all all all trust`;

export class PostgresServer {
  readonly folder = makeFolder(UNPRIVILEGED);
  private tool = findTool('postgres');
  private process!: Started;

  private constructor(
    readonly port: number,
    private readonly settings: string[],
  ) {}

  static async start(settings = ['fsync=off']): Promise<PostgresServer> {
    const server = new PostgresServer(await freePort(), settings);
    const { path, root } = server.tool;
    if (root && spawnSync(path, ['--version'], server.options).status !== 0) {
      // The project may lie where the server's user cannot reach.
      const copy = join(server.folder, 'home');
      cpSync(root, copy, { recursive: true, verbatimSymlinks: true });
      server.tool = unpackedTool('postgres', copy);
    }
    execFileSync(
      join(dirname(server.tool.path), 'initdb'),
      ['-D', 'data', '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--locale=C', '--no-sync'],
      server.options,
    );
    writeFileSync(join(server.folder, 'data/pg_hba.conf'), ACCESS);
    await server.boot();
    await query(urlOf(server.port), 'create role by_password; create role by_certificate');
    return server;
  }

  private get options(): { cwd: string; env: NodeJS.ProcessEnv } {
    return { ...UNPRIVILEGED, cwd: this.folder, env: { ...process.env, ...this.tool.env } };
  }

  async boot(): Promise<void> {
    const own = [
      `port=${this.port}`,
      'listen_addresses=127.0.0.1',
      'unix_socket_directories=',
      'timezone=UTC',
      'max_connections=500',
      // These only cost time on servers as small and short-lived as these.
      ...['jit=off', 'wal_level=minimal', 'max_wal_senders=0', 'full_page_writes=off'],
    ];
    const args = ['-D', 'data', ...[...own, ...this.settings].flatMap((setting) => ['-c', setting])];
    this.process = start(this.tool.path, args, this.options, 'SIGQUIT');
    await until(
      () => `PostgreSQL: ${this.process.output()}`,
      () => query(urlOf(this.port), 'select 1'),
    );
  }

  /** Stops it as a crash would. */
  halt(): Promise<void> {
    return this.process.stop();
  }

  async stop(): Promise<void> {
    await this.halt();
    removeFolder(this.folder);
  }
}

export function urlOf(port: number, database = 'postgres', credentials = `postgres:${PASSWORD}`): string {
  return `postgres://${credentials}@127.0.0.1:${port}/${database}`;
}

export async function connect(url: string): Promise<pg.Client> {
  const client = new pg.Client({ connectionString: url, types: { getTypeParser: () => String } as never });
  client.on('error', () => {});
  await client.connect();
  return client;
}

/** The last statement's rows, each as `a|b|NULL`. */
async function rowsOf(client: pg.Client, text: string): Promise<string[]> {
  const result = [await client.query({ text, rowMode: 'array' })].flat().at(-1);
  return result?.rows.map((row) => row.map((value) => value ?? 'NULL').join('|')) ?? [];
}

export async function query(url: string, text: string): Promise<string[]> {
  const client = await connect(url);
  return rowsOf(client, text).finally(() => client.end());
}

/** As `query`, but a connection is wiped and used again for a moment: a new backend costs more than most queries. */
export class Queries {
  private idle?: { client: pg.Client; timer: NodeJS.Timeout };

  constructor(private readonly url: string) {}

  async run(text: string): Promise<string[]> {
    const client = this.takeIdle() ?? (await this.connect());
    try {
      const rows = await rowsOf(client, text);
      // New defaults reach only new connections.
      if (!/alter (database|role)(?! \w+ rename)/i.test(text)) await this.keep(client);
      return rows;
    } finally {
      if (this.idle?.client !== client) await client.end();
    }
  }

  async stop(): Promise<void> {
    await this.takeIdle()?.end();
  }

  private async connect(): Promise<pg.Client> {
    const client = await connect(this.url);
    return client.on('error', () => this.idle?.client === client && this.stop());
  }

  private async keep(client: pg.Client): Promise<void> {
    const wiped = await client.query('discard all').catch(() => {});
    if (wiped && !this.idle) this.idle = { client, timer: setTimeout(() => this.stop(), IDLE_MS) };
  }

  private takeIdle(): pg.Client | undefined {
    const { client, timer } = this.idle ?? {};
    clearTimeout(timer);
    this.idle = undefined;
    return client;
  }
}
