// Takes a job as far as it can go here. The command and the coordinator function both run jobs through this.

import { messageOf, problemOf, SluiceError } from '../base/errors';
import { recordError } from '../postgres/state/jobs';
import { readRun } from '../postgres/state/runs';
import { readTasks, type TaskState } from '../postgres/state/tasks';
import type { Sharer } from '../redis/scan/shared-scan';
import { addTallies, type Tally } from '../rows/tally';
import { advanceRun } from './advance-run';
import { RunContext } from './context';
import { workOnTasks } from './lease-tasks';
import { openRun, type RunOptions } from './open-run';
import type { Plan } from './plan';
import { takeNoteAway } from './quiet/quiet-tick';
import { cutShort } from './scan/seal';
import { OutOfTime, type Session } from './session';
import { type JobStatus, type JobSummary, jobSummary } from './summary';
import { tallyOf } from './task-tallies';

const POLL_MS = 100;

/** How far a job has come. Plain data, so that a state machine can carry it between invocations. */
export interface Bookmark {
  run?: number;
  /** Of a run that an earlier form of the job left open, and that had to be finished first. */
  earlier?: Pick<Tally, 'taken' | 'written' | 'rejected' | 'dropped' | 'tables'>;
}

/** What a job has to do with the others that run beside it in this process. */
export interface Company {
  /** How many there are, this one included. */
  jobs: number;
  sharer?: Sharer;
  /** Another job's rows must land before this one's. */
  isBehind?: boolean;
  /** Waits for the jobs whose rows must land first. If one is unfinished, gives its status, which this job then shares. */
  waitToPublish(): Promise<JobStatus | undefined>;
  /** Does `work` while no other job writes this one's tables. */
  takingTurns<T>(work: () => Promise<T>): Promise<T>;
}

export interface RunJobOptions extends RunOptions {
  /** Leave a run to others who are seen working on it, rather than join them. */
  leaveIfLive?: boolean;
  /** Whether these tasks are better left to worker functions. */
  handOver?(tasks: TaskState[], context: RunContext): boolean;
}

export interface RunJobResult {
  summary: JobSummary;
  /** Of a paused run. */
  unfinishedTasks: number;
}

const ALONE: Company = { jobs: 1, waitToPublish: async () => undefined, takingTurns: (work) => work() };

/** Never throws: a failure is part of the summary. */
export async function runJob(
  session: Session,
  plan: Plan,
  bookmark: Bookmark,
  options: RunJobOptions,
  company: Company = ALONE,
): Promise<RunJobResult> {
  const runner = new JobRunner(session, plan, bookmark, options, company);
  try {
    return runner.report(await runner.go());
  } catch (error) {
    if (error instanceof OutOfTime) return runner.report('paused');
    session.log('run', 'debug', (error as Error).stack ?? messageOf(error));
    const { summary } = runner.report('failed');
    if (runner.hasState) await recordError(session.db, plan.name, messageOf(error)).catch(() => {});
    return { summary: { ...summary, error: problemOf(error) }, unfinishedTasks: 0 };
  }
}

class JobRunner {
  hasState = false;
  private context?: RunContext;
  private tasks: TaskState[] = [];
  /** Its tasks must wait for another job, so no worker is to have them. */
  private heldBack?: JobStatus;
  /** A transaction that could have closed the run failed, perhaps after its commit. */
  private mayHaveClosed = false;

  constructor(
    private readonly session: Session,
    private readonly plan: Plan,
    private readonly bookmark: Bookmark,
    private readonly options: RunJobOptions,
    private readonly company: Company,
  ) {}

  async go(): Promise<JobStatus> {
    const { session, plan, bookmark, options } = this;
    await session.stateId();
    this.hasState = true;
    const isNewTick = options.scheduledTime !== undefined && bookmark.run === undefined && !bookmark.earlier;
    const context = await session.retrying(async () => {
      const opening = { ...options, scheduledTime: bookmark.earlier ? undefined : options.scheduledTime };
      const run =
        bookmark.run === undefined ? await openRun(session, plan, opening) : await readRun(session.db, bookmark.run);
      bookmark.run = run?.id;
      return run && RunContext.create(session, plan.job, run);
    });
    if (!context) return 'duplicate';
    this.context = context;
    if (context.run.phase === 'scan' && plan.job.mode !== 'copy')
      await session.retrying(() => takeNoteAway(session, plan.name));
    const outdated = context.run.mapping !== plan.mappingId;
    if (!outdated) context.sharer = this.company.sharer;
    context.isBehind = this.company.isBehind ?? false;
    const status = await this.finish(context, outdated || options.finishOnly === true);
    if (status !== 'complete' || options.finishOnly) return status;
    if (outdated) {
      const { taken, written, rejected, dropped, tables } = addTallies(
        bookmark.earlier ?? {},
        context.run.phase === 'complete' ? (context.run.tally ?? {}) : {},
      );
      Object.assign(bookmark, { run: undefined, earlier: { taken, written, rejected, dropped, tables } });
      this.context = undefined;
      return this.go();
    }
    if (context.run.cutShort)
      throw new SluiceError('The run was ended by someone who runs another form of this job.', {
        hint: 'What it had taken is published. Use one job file everywhere, or give the jobs different names.',
      });
    if (!isNewTick || context.closedHere || this.mayHaveClosed) return 'complete';
    // Whoever closed the run reports it, so that its figures are counted once.
    [this.context, this.tasks] = [undefined, []];
    return 'duplicate';
  }

  report(status: JobStatus): RunJobResult {
    const { context, tasks, plan, bookmark } = this;
    const tally = addTallies(context?.run.tally ?? tallyOf(tasks, plan.job.mode === 'copy'), bookmark.earlier ?? {});
    const unfinishedTasks = status === 'paused' && !this.heldBack ? tasks.filter(({ done }) => !done).length : 0;
    return { summary: jobSummary(plan.name, status, tally, context?.run), unfinishedTasks };
  }

  private async finish(context: RunContext, stopScanning: boolean): Promise<JobStatus> {
    const { session, options, company } = this;
    if (options.leaveIfLive && (await this.isLive(context.run.id))) return 'running';
    if (stopScanning && context.run.phase === 'scan') await session.retrying(() => cutShort(context));
    for (let tried = false; ; tried = true) {
      if (tried && session.deadline.due) {
        this.tasks = await session.retrying(() => readTasks(session.db, context.run.id));
        if (this.tasks.some(({ done }) => !done)) return 'paused';
      }
      this.tasks = await session.retrying(() => this.advance(context));
      if (context.run.closed) return 'complete';
      const scanning = context.run.phase === 'scan';
      if (!scanning) context.sharer?.leave();
      this.heldBack = scanning ? undefined : await company.waitToPublish();
      if (this.heldBack) return this.heldBack;
      const unfinished = this.tasks.filter(({ done }) => !done);
      if ((tried && session.deadline.due) || options.handOver?.(unfinished, context)) return 'paused';
      // Its turn may come after the deadline.
      const work = async (): Promise<boolean> =>
        !(tried && session.deadline.due) && workOnTasks(context, unfinished.length, company.jobs);
      if (await (scanning ? work() : company.takingTurns(work))) continue;
      if (options.leaveIfLive && (await this.isLive(context.run.id))) return 'running';
      await session.retrying(() => session.endStalled());
      await session.deadline.sleep(POLL_MS);
    }
  }

  private advance(context: RunContext): Promise<TaskState[]> {
    return advanceRun(context).catch((error) => {
      this.mayHaveClosed = true;
      throw error;
    });
  }

  /** A lease says nothing by itself, since its holder may be dead. So this waits until one is renewed, or all lapse. */
  private async isLive(run: number): Promise<boolean> {
    const { session } = this;
    for (let first: number | undefined; !session.deadline.due; await session.deadline.sleep(POLL_MS)) {
      this.tasks = await session.retrying(() => readTasks(session.db, run));
      const touched = this.tasks.filter(({ leased }) => leased).map(({ touchedAt }) => touchedAt);
      if (touched.length === 0) return false;
      first ??= Math.max(...touched);
      if (Math.max(...touched) > first) return true;
    }
    return false;
  }
}
