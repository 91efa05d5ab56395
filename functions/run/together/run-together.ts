// Runs several jobs side by side in one process. Each has its own run, and its own outcome.

import { allFinished, inBackground } from '../../base/collections';
import { findOpenRun } from '../../postgres/state/runs';
import type { Plan } from '../plan';
import type { Company, RunJobOptions, RunJobResult } from '../run-job';
import type { PostgresSession, Session } from '../session';
import { type JobStatus, jobSummary } from '../summary';
import { findJobOrder } from './job-order';
import { SharedScans } from './shared-scans';

interface Running<P> {
  /** Must not throw. */
  run(plan: P, company?: Company): Promise<RunJobResult>;
  /** Gets each job's result as soon as there is one. */
  onDone(result: RunJobResult): void;
  options: RunJobOptions;
}

/** Throws only for what stops every job before it has begun. */
export async function runTogether<P extends Plan>(session: Session, plans: P[], running: Running<P>): Promise<void> {
  const { run, onDone, options } = running;
  const installed = inBackground(session.stateId());
  if (plans.length === 1) return onDone(await installed.then(() => run(plans[0])));
  const order = await session.retrying(() => findJobOrder(session.db, plans));
  const waitsFor = (later: P, earlier: P): boolean =>
    order.startsAfter(later, earlier) || order.publishesAfter(later, earlier);
  const anyWaits = plans.some((later, at) => plans.slice(0, at).some((earlier) => waitsFor(later, earlier)));
  const [scans, tables] = [new SharedScans(session, options.handOver !== undefined), new TableTurns()];
  const results = new Map<Plan, Promise<RunJobResult>>();
  const startsAfter = new Map<Plan, Plan[]>();
  const waitFor = async (awaited: Plan[]): Promise<JobStatus | undefined> =>
    (await Promise.all(awaited.map((plan) => results.get(plan))))
      .map((result) => result?.summary.status)
      .find((status) => status === 'paused' || status === 'running');

  for (const plan of anyWaits ? await installed.then(() => unfinishedFirst(session, plans)) : plans) {
    const earlier = [...results.keys()];
    const writers = earlier.filter((other) => order.publishesAfter(plan, other));
    // It does not start before those writers can, or after a pause its open run would put it ahead of them.
    const rivals = earlier.filter(
      (other) => order.startsAfter(plan, other) || writers.some((writer) => startsAfter.get(writer)?.includes(other)),
    );
    startsAfter.set(plan, rivals);
    const start = (): Promise<RunJobResult> => {
      const company: Company = {
        jobs: plans.length,
        sharer: scans.join(plan.job),
        isBehind: writers.length > 0,
        waitToPublish: () => waitFor(writers),
        takingTurns: (work) => tables.take(plan, work),
      };
      return installed.then(() => run(plan, company)).finally(() => company.sharer?.leave());
    };
    const startUnless = (status?: JobStatus): Promise<RunJobResult> | RunJobResult =>
      status ? { summary: jobSummary(plan.name, status), unfinishedTasks: 0 } : start();
    results.set(plan, rivals.length === 0 ? start() : waitFor(rivals).then(startUnless));
  }
  // A tick may be a duplicate, or be left to workers, and the flag cuts other shards: those pages would be wasted.
  if (!options.scheduledTime && !options.handOver && !options.shards) scans.startEarly();
  await allFinished([...results.values()].map((result) => result.then(onDone)));
}

/** Under a time limit, a job that was paused must not wait behind another for ever. */
async function unfinishedFirst<P extends Plan>(session: PostgresSession, plans: P[]): Promise<P[]> {
  const open = await session.retrying(() => Promise.all(plans.map(({ name }) => findOpenRun(session.db, name))));
  return [...plans.filter((_, at) => open[at]), ...plans.filter((_, at) => !open[at])];
}

/** One job at a time writes a table, since two could lock its rows in opposite orders. */
class TableTurns {
  private readonly lastWriters = new Map<string, Promise<unknown>>();

  take<T>(plan: Plan, work: () => Promise<T>): Promise<T> {
    const tables = plan.fits.map(({ table }) => table.sql);
    const turn = Promise.allSettled(tables.map((table) => this.lastWriters.get(table))).then(work);
    for (const table of tables) this.lastWriters.set(table, turn);
    return turn;
  }
}
