// A table's prune task: counts the rows that the run has not seen, and then, if they are few enough, deletes them.

import { AdaptiveSize } from '../../base/adaptive-size';
import { JobError } from '../../base/errors';
import type { Problem } from '../../base/reports';
import { count, thousands } from '../../base/words';
import { rowScope } from '../../job/settings';
import { type Mapping, mappingId } from '../../mapping/mapping';
import type { Sql } from '../../postgres/client/connection';
import { deleteEarlierRows, rejectGroups } from '../../postgres/state/rejects';
import { changeRun, readRun } from '../../postgres/state/runs';
import { saveProgress, type Task } from '../../postgres/state/tasks';
import { Mirror } from '../../postgres/table/mirror';
import { addTallies, tableTally } from '../../rows/tally';
import type { RunContext, TaskOutcome } from '../context';
import { Rollback } from '../rollback';
import type { StoredMappings } from '../stored-mappings';

const SLOW_PAGE_MS = 1000;

export interface PruneSpec {
  /** Which of the job's tables. */
  place?: number;
}

export interface PruneCheckpoint {
  pass: 'count' | 'delete';
  after: string[] | null;
  rows: number;
  unseen: number;
}

export function notPruned(why: string, hint = 'The next run that sees every key will prune.'): Problem {
  return { message: `Nothing was pruned: ${why}.`, hint };
}

export async function pruneTable(context: RunContext, task: Task<PruneSpec, PruneCheckpoint>): Promise<TaskOutcome> {
  const { session, run, mapper, tables } = context;
  const { id, mapping } = mapper.tables[task.spec.place ?? 0];
  const destination = await tables.destinationOf(id);
  const now = await tables.destinations.current();
  const unchanged = !(now instanceof JobError) && now.some((fit) => mappingId(fit.mapping) === id);
  const mirror = unchanged ? new Mirror(destination) : undefined;
  const outdated = await earlierMappings(session.db, context.mappings, run.job, mapping);
  // After failures, smaller pages: deleting may be slow, as it is through a foreign key without an index.
  const size = new AdaptiveSize(Math.ceil(session.tuning.publishRows / 2), task.attempts - 1, SLOW_PAGE_MS);
  let state: PruneCheckpoint | undefined = task.checkpoint ?? { pass: 'count', after: null, rows: 0, unseen: 0 };
  let { tally } = task;

  const step = (before: PruneCheckpoint): Promise<PruneCheckpoint | undefined> =>
    session.db.transaction(context.lock('shared', task.holder), async (tx) => {
      const warn = (warning: Problem): Promise<unknown> => changeRun(tx, run.id, { warning });
      const page = await mirror?.page(tx, run.id, before.after, size.value);
      let next: PruneCheckpoint | undefined;
      if (!mirror || !page) await warn(notPruned('the job or its table changed during the run'));
      else if (before.pass === 'count') {
        next = {
          pass: 'count',
          after: page.last,
          rows: before.rows + page.rows,
          unseen: before.unseen + page.unseen.length,
        };
        if (page.rows < size.value) {
          const allowed = next.unseen * 2 <= next.rows || (await readRun(tx, run.id)).force;
          const share = `${thousands(next.unseen)} of ${count(next.rows, 'row')} would go, which is more than half`;
          // This run has written or rejected all that Redis has. An earlier reject could only bring back what is gone.
          if (allowed) await deleteEarlierRows(tx, run.job, outdated, run.id);
          else await warn(notPruned(share, 'If that is right, run with --force, or "force": true in an event.'));
          next = allowed && next.unseen > 0 ? { ...next, pass: 'delete', after: null } : undefined;
        }
      } else {
        const kept = await mirror.delete(tx, page.unseen);
        if (kept.length > 0) await warn({ message: `Some rows could not be pruned: ${kept[0].reason}` });
        tally = addTallies(tally, tableTally(mapping.job.table, { pruned: page.unseen.length - kept.length }));
        next = page.rows < size.value ? undefined : { ...before, after: page.last };
      }
      const progress = next ? (next.pass === 'count' ? 0 : 0.5) : 1;
      if (!(await saveProgress(tx, task, { checkpoint: next, tally, progress, done: !next })))
        throw new Rollback('lease-lost');
      return next;
    });

  try {
    do {
      const start = performance.now();
      state = await step(state);
      size.took(performance.now() - start);
      session.progressed();
    } while (state && !context.mustStop);
  } catch (error) {
    return Rollback.reasonOf<TaskOutcome>(error);
  }
  return state ? 'out-of-time' : 'finished';
}

/** The mappings under which this job has rejects for the rows that it now prunes. */
async function earlierMappings(sql: Sql, mappings: StoredMappings, job: string, mapping: Mapping): Promise<string[]> {
  const ids: string[] = [];
  for (const group of await rejectGroups(sql)) {
    const stored = group.job === job ? (await mappings.find(group.mapping))?.tables[0].mapping : undefined;
    if (stored?.job.mode === 'copy' && rowScope(stored.job) === rowScope(mapping.job)) ids.push(group.mapping);
  }
  return ids;
}
