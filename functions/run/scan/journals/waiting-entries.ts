// Whether entries wait in a job's journals, told without changing anything.

import { SluiceError, TransientError } from '../../../base/errors';
import type { Sql } from '../../../postgres/client/connection';
import { type JobJournals, jobJournals, LOOKS_PER_RUN } from '../../../postgres/state/journals';
import { Journal } from '../../../redis/claim/journal';
import type { RedisClient } from '../../../redis/client/client';
import type { Servers } from '../../session';
import { hasSurplus, journalsBehind } from './witnesses';

/** All that is needed to check a job's journals without PostgreSQL. Plain data, so that Redis can hold it. */
export interface JournalMark extends Pick<JobJournals, 'live' | 'anyRetired'> {
  stateId: string;
}

export async function markJournals(sql: Sql, stateId: string, job: string): Promise<JournalMark> {
  const { live, anyRetired } = await jobJournals(sql, job);
  return { stateId, live, anyRetired };
}

/** Whether a run would find nothing to do in the journals: no entry, none to retire, and none that has gone back. */
export async function journalsAtRest(client: RedisClient, job: string, mark: JournalMark): Promise<boolean> {
  if (hasSurplus(client, mark.live.length)) return false;
  const journal = new Journal(client, mark.stateId, job);
  const [behind, entries] = await Promise.all([journalsBehind(journal, mark.live), countEntries(journal, mark)]);
  return behind.length === 0 && entries === 0;
}

export async function waitingEntries(session: Servers, stateId: string, job: string): Promise<number> {
  const mark = await markJournals(session.db, stateId, job);
  if (mark.live.length === 0) return 0;
  return session.redis.use('write', (client) => countEntries(new Journal(client, stateId, job), mark));
}

async function countEntries(journal: Journal, { live, anyRetired }: JournalMark): Promise<number> {
  const existing = (anyRetired && (await journal.search(LOOKS_PER_RUN))) || [];
  return (await journal.list([...new Set([...live.map(({ slot }) => slot), ...existing])])).length;
}

/** Undefined if that cannot be told just now, and 0 for a user who may not see journals. */
export function visibleEntries(session: Servers, stateId: string, job: string): Promise<number | undefined> {
  return waitingEntries(session, stateId, job).catch((error) => {
    if (error instanceof SluiceError) return error instanceof TransientError ? undefined : 0;
    throw error;
  });
}
