// Opens a job's run, or finds the open one.

import { sum } from '../base/collections';
import { recordTick, saveJob } from '../postgres/state/jobs';
import { changeRun, findOpenRun, insertRun, type Run } from '../postgres/state/runs';
import { countKeys } from '../redis/scan/pages';
import { jobWarnings } from './job-warnings';
import { accessOf, type Plan } from './plan';
import { risksOf } from './scan/risks';
import type { Session } from './session';

const MOST_PARTITION_BITS = 10;
/** Partitions differ a little in size, and one that is just too large would have to be split. */
const PARTITION_SLACK = 1.1;
/** The key count says nothing about how much collections hold. */
const COLLECTION_PARTITION_BITS = 6;

export interface RunOptions {
  shards?: number;
  /** Prune even if more than half of the rows would go. */
  force?: boolean;
  /** Names a tick of the schedule, which may be delivered twice. */
  scheduledTime?: string;
  /** Scan no further: only publish what a job that is gone has taken. */
  finishOnly?: boolean;
}

/** Undefined for a tick that has had its run. */
export async function openRun(
  session: Pick<Session, 'db' | 'redis' | 'tuning'>,
  plan: Plan,
  options: RunOptions,
): Promise<Run | undefined> {
  const { name, job, mapping } = plan;
  const { db } = session;
  const open = await findOpenRun(db, name);
  if (open && !options.force) {
    if (options.scheduledTime) await recordTick(db, name, options.scheduledTime);
    return open;
  }
  // Redis first: a run that was opened while it is down would carry a stale start time.
  const { keys, warnings } = await session.redis.use(accessOf(job), async (client) => ({
    keys: sum(await Promise.all(client.topology.nodes.map(countKeys))),
    warnings: job.mode === 'copy' ? [] : risksOf(client),
  }));
  const fewestBits = ['members', 'list', 'stream'].includes(plan.source.reading) ? COLLECTION_PARTITION_BITS : 0;
  const neededBits = Math.ceil(Math.log2((keys * PARTITION_SLACK) / session.tuning.publishRows));
  return db.transaction({ lock: { job: name, mode: 'alone' } }, async (tx) => {
    const earlierId = await saveJob(tx, name, plan.mappingId, mapping);
    const isNewTick = options.scheduledTime === undefined || (await recordTick(tx, name, options.scheduledTime));
    const opened = await findOpenRun(tx, name);
    if (opened) return options.force ? changeRun(tx, opened.id, { force: true }) : opened;
    if (!isNewTick) return undefined;
    return insertRun(tx, {
      job: name,
      mapping: plan.mappingId,
      bits: Math.min(Math.max(neededBits, fewestBits), MOST_PARTITION_BITS),
      shards: options.shards ?? job.shards ?? null,
      force: options.force ?? false,
      warnings: [...warnings, ...(await jobWarnings(tx, earlierId, plan))],
    });
  });
}
