import * as z from 'zod/mini';
import { parseDuration } from '../base/duration';
import { described, duration, flag, optional, settings, text, validate, wholeNumber, word } from './validate';

const tls = z.union(
  [
    z.boolean(),
    settings({
      ca: optional('The authority to trust: a PEM file, or its text.', text),
      cert: optional('The client certificate.', text),
      key: optional("The client certificate's key.", text),
      servername: optional("The name expected in the server's certificate.", text),
      verify: optional('false accepts any certificate.', flag),
    }),
  ],
  { error: 'true, false or a mapping of TLS settings' },
);

const addresses = z.array(text, { error: 'a list of host:port' }).check(z.minLength(1, 'a list of host:port'));

const common = {
  url: optional('The connection URL.', text),
  tls: optional('Turns TLS on, and names its files.', tls),
  connectTimeout: optional('How long one attempt to connect may take.', duration),
  commandTimeout: optional('How long one command or statement may take.', duration),
  retryFor: optional('How long to keep trying when no progress is made.', duration),
};

export const redisSchema = settings({
  ...common,
  sentinel: optional(
    'Find the primary through Sentinel.',
    settings({
      name: described("The primary's name.", text),
      hosts: described('The sentinels.', addresses),
      username: z.optional(text),
      password: z.optional(text),
      tls: z.optional(tls),
    }),
  ),
  seeds: optional("More cluster nodes to ask when the URL's is down.", addresses),
  declaredKeys: optional('One script per slot, with declared keys. Detected when not set.', flag),
  waitReplicas: optional('How many replicas must acknowledge a claim. Default: all.', wholeNumber(0, 1000)),
  readReplicas: optional('Let copy jobs read from replicas.', flag),
});

export const postgresSchema = settings({
  ...common,
  driver: optional('auto is neon for Neon hosts and pg for others.', word(['auto', 'pg', 'neon'])),
  webSocketProxy: optional("A ws:// or wss:// address for the Neon driver, in place of the URL's host.", text),
  schema: optional('The state schema.', text),
  poolSize: optional('The most connections that one process opens.', wholeNumber(2, 1000)),
});

/** What no file can hold: a password that is made afresh for each connection, as IAM's are. */
interface Signed {
  password?: () => Promise<string>;
}

export type RedisSettings = z.output<typeof redisSchema> & Signed;
export type PostgresSettings = z.output<typeof postgresSchema> & Signed;

/** Each is read only when it is needed, so that a command that uses one server does not ask for the other's URL. */
export interface Connections {
  redis(): RedisSettings;
  postgres(): PostgresSettings;
}

const withUrl = (input: unknown): unknown => (typeof input === 'string' ? { url: input } : (input ?? {}));

export function parseRedisSettings(input: unknown): RedisSettings {
  return validate(redisSchema, withUrl(input), { path: ['redis'], secret: true });
}

export function parsePostgresSettings(input: unknown): PostgresSettings {
  return validate(postgresSchema, withUrl(input), { path: ['postgres'], secret: true });
}

export interface Timeouts {
  connectMs: number;
  commandMs: number;
  retryForMs: number;
}

export function timeoutsOf(server: RedisSettings | PostgresSettings, commandTimeout: string): Timeouts {
  const ms = (value: string | number): number => parseDuration(value) as number;
  return {
    connectMs: ms(server.connectTimeout ?? '10s'),
    commandMs: ms(server.commandTimeout ?? commandTimeout),
    retryForMs: ms(server.retryFor ?? '45s'),
  };
}
