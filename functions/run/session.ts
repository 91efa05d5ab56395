// What one process or invocation has: its connections, its deadline, and its patience with failures.

import type { Deadline } from '../base/deadline';
import { TransientError } from '../base/errors';
import type { Log } from '../base/log';
import type { Connections } from '../job/connections';
import type { MatcherServices } from '../mapping/matcher';
import { Database } from '../postgres/client/database';
import { migrate } from '../postgres/state/migrate';
import { endStalledBackends } from '../postgres/state/tasks';
import { castTexts, enumLabels } from '../postgres/table/cast';
import { RedisLink } from '../redis/client/link';

export interface Tuning {
  leaseMs: number;
  /** SCAN's COUNT, and about how many items one step takes. */
  pageSize: number;
  /** With a longer round trip for each key of a page, reading large pages ahead beats scanning in the script. */
  waitPerKeyMs: number;
  /** A batch is staged when it reaches any of these. */
  batchItems: number;
  batchBytes: number;
  batchMs: number;
  /** The most rows in one publishing transaction. */
  publishRows: number;
  pageDelayMs: number;
  publishDelayMs: number;
}

const DEFAULT_TUNING: Tuning = {
  leaseMs: 8000,
  pageSize: 1000,
  waitPerKeyMs: 0.004,
  batchItems: 25_000,
  batchBytes: 4 * 1024 * 1024,
  batchMs: 1000,
  publishRows: 25_000,
  pageDelayMs: 0,
  publishDelayMs: 0,
};

const PATIENCE_BEFORE_BEGINNING_MS = 2000;
const LONGEST_BACKOFF_MS = 2000;

/** The deadline came while work was waiting for something. Nothing is lost, and the run is paused. */
export class OutOfTime extends Error {}

/** For work that needs no Redis. */
export type PostgresSession = Pick<Session, 'db' | 'retrying'>;
/** For work that only asks the servers, and leaves trying again to its caller. */
export type Servers = Pick<Session, 'db' | 'redis'>;
/** For reading through a client that the caller holds, outside any run. */
export type BrowsingSession = Pick<Session, 'matching' | 'tuning'>;

export class Session {
  readonly tuning: Tuning;
  /** Once a run is under way, a server that cannot be reached is taken to be restarting rather than misnamed. */
  begun = false;
  private progressedAt = Number.NEGATIVE_INFINITY;
  private database?: Database;
  private link?: RedisLink;
  private id?: string;

  constructor(
    private readonly connections: Connections,
    readonly deadline: Deadline,
    readonly log: Log,
    tuning: Partial<Tuning> = {},
  ) {
    this.tuning = { ...DEFAULT_TUNING, ...tuning };
  }

  get db(): Database {
    this.database ??= new Database(this.connections.postgres(), this.deadline, this.log);
    return this.database;
  }

  get redis(): RedisLink {
    this.link ??= new RedisLink(this.connections.redis(), this.deadline, this.log);
    return this.link;
  }

  readonly matching: MatcherServices = {
    cast: (column, texts) => castTexts(this.db, column, texts),
    labelsOf: (column) => enumLabels(this.db, column),
    mustStop: () => {
      if (this.deadline.due) throw new OutOfTime();
    },
  };

  /** Throws a JobError for a URL or a TLS file that is wrong, without connecting. */
  checkSettings(): void {
    void [this.db, this.redis];
  }

  /** Installs the state schema if need be. */
  async stateId(): Promise<string> {
    this.id ??= (await this.retrying(() => migrate(this.db))).id;
    return this.id;
  }

  progressed(): void {
    this.begun = true;
    this.progressedAt = performance.now();
  }

  /** Tries `work` again after each transient failure, for as long as anything is making progress. */
  async retrying<T>(work: () => Promise<T>): Promise<T> {
    let failingSince = Number.POSITIVE_INFINITY;
    for (;;) {
      try {
        return await work();
      } catch (error) {
        if (!(error instanceof TransientError)) throw error;
        // An invocation that achieved nothing must fail, or a state machine would call it for ever.
        const achieved = this.progressedAt > 0 || this.deadline.interrupted;
        if (this.deadline.due) throw achieved ? new OutOfTime(error.message) : error;
        failingSince = Math.max(Math.min(failingSince, performance.now()), this.progressedAt);
        const failingMs = performance.now() - failingSince;
        if (failingMs >= this.patienceFor(error)) throw error;
        this.log(error.server, this.begun ? 'warn' : 'debug', `${error.message} Trying again.`);
        if (error.server === 'postgres' && this.id && !error.unreachable) await this.endStalled().catch(() => {});
        await this.deadline.sleep(Math.min(50 + failingMs / 2, LONGEST_BACKOFF_MS) * (0.5 + Math.random() / 2));
      }
    }
  }

  endStalled(takenFrom?: string): Promise<void> {
    return endStalledBackends(this.db, this.tuning.leaseMs, takenFrom);
  }

  /** Does `work` on connections of its own, and closes them. The deadline is shared. */
  async apart<T>(work: (session: Session) => Promise<T>): Promise<T> {
    const own = new Session(this.connections, this.deadline, this.log, this.tuning);
    return work(own).finally(() => own.close());
  }

  close(): void {
    this.link?.close();
    this.database?.close();
  }

  private patienceFor(error: TransientError): number {
    const { retryForMs } = (error.server === 'redis' ? this.redis : this.db).around.timeouts;
    return error.unreachable && !this.begun ? Math.min(retryForMs, PATIENCE_BEFORE_BEGINNING_MS) : retryForMs;
  }
}
