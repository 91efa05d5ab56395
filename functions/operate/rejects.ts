// Lists, retries or drops the rejects that a user names.

import { sum } from '../base/collections';
import { ifInstalled } from '../postgres/state/migrate';
import {
  countRejects,
  deleteRejects,
  type ListedReject,
  listRejects,
  type RejectFilter,
} from '../postgres/state/rejects';
import type { PostgresSession, Session } from '../run/session';
import { SUMMARY_VERSION } from '../run/summary';
import { type RetryReport, type RetryRequest, retryRejects } from './retry-rejects';
import { type JobsByName, selectJobs } from './select-jobs';

const REJECTS_LISTED = 100;

export interface ListRequest extends RejectFilter {
  limit?: number;
}

export interface DropRequest extends RejectFilter {
  /** Throws unless the user agrees to lose so many. */
  confirm?(count: number): Promise<void>;
}

export async function list(
  session: PostgresSession,
  jobs: JobsByName,
  request: ListRequest,
): Promise<{ version: number; total: number; rejects: ListedReject[] }> {
  const { filter, total } = await choose(session, jobs, request);
  const rejects = total > 0 ? await listRejects(session.db, filter, request.limit ?? REJECTS_LISTED) : [];
  return { version: SUMMARY_VERSION, total, rejects };
}

export async function retry(
  session: Session,
  jobs: JobsByName,
  request: RetryRequest,
): Promise<{ version: number; jobs: RetryReport[] }> {
  const { filter, total } = await choose(session, jobs, request);
  const reports = total > 0 ? await retryRejects(session, jobs, { ...filter, force: request.force }) : [];
  return { version: SUMMARY_VERSION, jobs: reports };
}

export async function drop(
  session: PostgresSession,
  jobs: JobsByName,
  request: DropRequest,
): Promise<{ version: number; dropped: number }> {
  const { filter, total, lastId } = await choose(session, jobs, request);
  if (total > 0) await request.confirm?.(total);
  // Only those that were counted: more may have come while the question stood.
  const dropped = total > 0 ? await session.retrying(() => deleteRejects(session.db, filter, lastId)) : 0;
  return { version: SUMMARY_VERSION, dropped };
}

async function choose(
  session: PostgresSession,
  jobs: JobsByName,
  { jobs: names = [], ids }: RejectFilter,
): Promise<{ filter: RejectFilter; total: number; lastId: number }> {
  const { db } = session;
  if (names.length > 0) await selectJobs(session, jobs, names);
  const filter = { jobs: names.length > 0 ? names : undefined, ids };
  const counts = (await session.retrying(() => ifInstalled(db, () => countRejects(db, filter)))) ?? [];
  return {
    filter,
    total: sum(counts.map(({ count }) => count)),
    lastId: Math.max(0, ...counts.map(({ lastId }) => lastId)),
  };
}
