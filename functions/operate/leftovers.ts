// What jobs that were renamed or removed have left behind.

import type { Problem } from '../base/errors';
import { count } from '../base/words';
import type { Sql } from '../postgres/client/connection';
import { lastMapping } from '../postgres/state/jobs';
import { jobStates, taskReports } from '../postgres/state/status';
import type { NamedJob } from '../run/plan';
import { visibleEntries } from '../run/scan/journals/waiting-entries';
import type { Servers } from '../run/session';

export async function findLeftovers(session: Servers, stateId: string, currentJobs: string[]): Promise<Problem[]> {
  const problems: Problem[] = [];
  for (const { job, openRun, rowsStaged, rejects } of await jobStates(session.db, currentJobs)) {
    // It may belong to another job file, and be at work right now.
    if (openRun && (await taskReports(session.db, openRun)).some(({ state }) => state === 'working')) continue;
    const entries = (await visibleEntries(session, stateId, job)) ?? 0;
    const unpublished = [
      openRun && `an unfinished run with ${count(rowsStaged, 'staged row')}`,
      entries > 0 && count(entries, 'journal entry', 'journal entries'),
    ].filter(Boolean);
    const left = [...unpublished, ...(rejects > 0 ? [count(rejects, 'reject')] : [])];
    if (left.length === 0) continue;
    problems.push({
      message: `Job ${job} is not among these jobs, and has left ${left.join(' and ')}.`,
      hint:
        unpublished.length > 0
          ? `\`sluice run ${job}\` publishes what it had taken.`
          : `See \`sluice rejects list ${job}\`.`,
    });
  }
  return problems;
}

/** A job as it was when it last ran. */
export async function formerJob(sql: Sql, name: string): Promise<NamedJob | undefined> {
  const mapping = await lastMapping(sql, name);
  return mapping ? { name, job: mapping.job } : undefined;
}
