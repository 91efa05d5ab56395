// One bounded step of a shard: from the keys in its queue into its batch.

import type { Problem } from '../../../base/reports';
import { changeRun } from '../../../postgres/state/runs';
import type { Scanner } from '../../../redis/scan/pages';
import type { Visit } from '../../../redis/types/reader';
import type { Tally } from '../../../rows/tally';
import type { RunContext } from '../../context';
import type { Session } from '../../session';
import type { Batch } from '../batch';

const MOST_WARNINGS = 3;

/** What a step may know of its run. It fills a batch, and leaves locking and staging to the shard. */
export interface StepContext extends Pick<RunContext, 'run' | 'current' | 'mapper' | 'source'> {
  session: Pick<Session, 'db' | 'tuning'>;
}

export interface ScanStep {
  /** For the next page, if something other than a plain SCAN should read it. */
  scanner?(batch: Batch, tally: Tally): Scanner | undefined;
  /** Gives the visits that are left. */
  take(queue: Visit[], batch: Batch, tally: Tally): Promise<Visit[]>;
}

/** The same trouble in many keys must not crowd out a run's other warnings. */
export function fewWarnings({ session, run }: StepContext): (warning: Problem) => Promise<void> {
  let left = MOST_WARNINGS;
  return async (warning) => {
    if (left-- > 0) await changeRun(session.db, run.id, { warning });
  };
}
