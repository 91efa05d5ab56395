// Looks at Redis, and at the database if it can, and says what jobs would suit them. Changes nothing.

import { toBytes } from '../../base/bytes';
import { groupBy, sum } from '../../base/collections';
import { type Problem, SluiceError } from '../../base/errors';
import { showShape } from '../../job/names/shapes';
import { ANY_TEXT } from '../../job/variables';
import { listTables, namesInUse } from '../../postgres/table/list-tables';
import type { RedisClient } from '../../redis/client/client';
import { emptyDatabase } from '../../redis/scan/empty-database';
import { sampleKeys } from '../../redis/scan/sample';
import type { PostgresSession, Session } from '../../run/session';
import { cachedTable } from './existing-tables';
import { type Family, findFamilies, lookInto, takeInTurns } from './families';
import { purposeOf } from './purposes';
import { type Catalog, type Offer, type Proposal, type Seen, suggest } from './suggest';

const MOST_LOOKED_INTO = 200;

export interface SurveyOptions {
  match: string;
  sample: number;
  /** Leave nothing out for what it seems to be. */
  all?: boolean;
}

export interface LeftOut {
  /** What the keys seem to be. */
  reason: string;
  keys: number;
  shapes: string[];
}

export interface Survey {
  sampled: number;
  /** The share of the keyspace that the sample is from. */
  share: number;
  /** Counters first. */
  proposals: Proposal[];
  offers: Offer[];
  leftOut: LeftOut[];
  /** Keys of rarer shapes, or of other types. */
  others: number;
  warnings: Problem[];
}

export async function survey(session: Session, options: SurveyOptions): Promise<Survey> {
  const found = await session.retrying(() => session.redis.use('read', (client) => readRedis(client, options)));
  const { sampled, share, families, seen } = found;
  const catalog = await readCatalog(session);
  const reasons = new Map<Family, string>();
  for (const family of options.all ? [] : families)
    if (family.library) reasons.set(family, `${family.library}'s own keys`);
  for (const { family, contents } of options.all ? [] : seen) {
    const table = cachedTable(family, contents, catalog.tables);
    const reason = table ? `cached rows of the table ${table}` : purposeOf(family, contents);
    if (reason) reasons.set(family, reason);
  }

  const wanted = seen.filter(({ family }) => !reasons.has(family));
  const suggested = await suggest(session, wanted, families, catalog);
  const leftOut = [...groupBy(reasons, ([, reason]) => reason)].map(([reason, own]) => ({
    reason,
    keys: sum(own.map(([family]) => family.keys.length)),
    shapes: [...new Set(own.map(([family]) => showShape(family.shape)))],
  }));
  if (found.binary > 0)
    leftOut.push({ reason: 'names that are not text, or are very long', keys: found.binary, shapes: [] });
  const others = sampled - sum([...suggested.proposals, ...suggested.offers, ...leftOut].map(({ keys }) => keys));
  leftOut.sort((a, b) => b.keys - a.keys);
  return { sampled, share, ...suggested, leftOut, others, warnings: [...found.warnings, ...catalog.warnings] };
}

async function readRedis(client: RedisClient, { match, sample, all }: SurveyOptions) {
  const { keys, share } = await sampleKeys(client, toBytes(match), sample);
  const { families, binary } = await findFamilies(client, keys);
  // Stray keys that share no prefix would make a template that takes almost anything.
  const candidates = families.filter(({ library, shape }) => all || !(library || shape.pieces[0] === ANY_TEXT));
  const seen: Seen[] = await Promise.all(
    takeInTurns(candidates, MOST_LOOKED_INTO, ({ type }) => type).map(async (family) => ({
      family,
      contents: await lookInto(client, family),
    })),
  );
  return { sampled: keys.length, share, families, binary, seen, warnings: emptyDatabase(client) };
}

async function readCatalog(session: PostgresSession): Promise<Catalog> {
  try {
    const { db } = session;
    const { schema, driver } = db.around;
    return await session.retrying(async () => ({
      tables: await listTables(db, schema),
      namesInUse: await namesInUse(db, schema),
      schema: driver.tableSchema === 'public' ? undefined : driver.tableSchema,
      warnings: [],
    }));
  } catch (error) {
    if (!(error instanceof SluiceError)) throw error;
    const message = `The database was not read, so the tables' names begin with redis_ to keep clear of yours. ${error.message}`;
    return { tables: [], warnings: [{ message, hint: error.hint }] };
  }
}
