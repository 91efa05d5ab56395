// A real PostgreSQL on loopback.
import { execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { freePort, makeFolder, removeFolder, type Started, start, UNPRIVILEGED, until } from './processes';
import { postgresHome } from './tools';

export const PASSWORD = 'secret-pw';
/** Roles are trusted, unless their group says how they must prove themselves. */
const ACCESS = `hostssl all +by_certificate all cert
host all +by_certificate all reject
host all +by_password all scram-sha-256
host all all all trust`;

export class PostgresServer {
  readonly folder = makeFolder(UNPRIVILEGED);
  private home: string;
  private process!: Started;

  private constructor(
    readonly port: number,
    private readonly settings: string[],
    home: string,
  ) {
    this.home = home;
  }

  static async start(settings = ['fsync=off'], home = postgresHome()): Promise<PostgresServer> {
    const server = new PostgresServer(await freePort(), settings, home);
    const as = { ...UNPRIVILEGED, cwd: server.folder };
    if (spawnSync(join(home, 'bin/postgres'), ['--version'], as).status !== 0) {
      // The project may lie where the server's user cannot reach.
      server.home = join(server.folder, 'home');
      cpSync(home, server.home, { recursive: true, verbatimSymlinks: true });
    }
    execFileSync(
      join(server.home, 'bin/initdb'),
      ['-D', 'data', '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--locale=C', '--no-sync'],
      as,
    );
    writeFileSync(join(server.folder, 'data/pg_hba.conf'), ACCESS);
    await server.boot();
    await query(urlOf(server.port), 'create role by_password; create role by_certificate');
    return server;
  }

  async boot(): Promise<void> {
    const own = [
      `port=${this.port}`,
      'listen_addresses=127.0.0.1',
      'unix_socket_directories=',
      'timezone=UTC',
      'max_connections=300',
    ];
    const args = ['-D', 'data', ...[...own, ...this.settings].flatMap((setting) => ['-c', setting])];
    this.process = start(join(this.home, 'bin/postgres'), args, { ...UNPRIVILEGED, cwd: this.folder }, 'SIGQUIT');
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

export async function createDatabase(port: number): Promise<string> {
  const name = `test_${randomBytes(6).toString('hex')}`;
  await query(urlOf(port), `create database ${name}`);
  return name;
}

export async function connect(url: string): Promise<pg.Client> {
  const client = new pg.Client({ connectionString: url, types: { getTypeParser: () => String } as never });
  client.on('error', () => {});
  await client.connect();
  return client;
}

/** The last statement's rows, each as `a|b|NULL`. */
export async function query(url: string, text: string): Promise<string[]> {
  const client = await connect(url);
  try {
    const result = [await client.query({ text, rowMode: 'array' })].flat().at(-1);
    return result?.rows.map((row) => row.map((value) => value ?? 'NULL').join('|')) ?? [];
  } finally {
    await client.end();
  }
}
