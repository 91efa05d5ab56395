// Writes a copy job's table back to Redis.

import { show } from '../../base/bytes';
import { JobError } from '../../base/errors';
import { inJob } from '../../job/schema';
import type { RawItem } from '../../mapping/items';
import type { Fit } from '../../mapping/mapping';
import { Matcher } from '../../mapping/matcher';
import { Unmapper } from '../../mapping/rows-to-items';
import { readRows } from '../../postgres/table/read-table';
import { isOwnKey } from '../../redis/claim/journal';
import type { RedisClient } from '../../redis/client/client';
import { type WriteCounts, type WriteOptions, Writer } from '../../redis/load/writer';
import { emptyTally, noteSkip, type Tally } from '../../rows/tally';
import type { NamedJob } from '../../run/plan';
import type { Session } from '../../run/session';
import { SUMMARY_VERSION } from '../../run/summary';
import { checkPaths, fitForLoading } from './check';
import { prune } from './prune';

const SAMPLE_KEYS = 5;

export interface LoadRequest extends WriteOptions {
  prune?: boolean;
  where?: string;
  /** Throws unless the user agrees to remove so many. */
  confirmPrune(count: number, examples: string[]): Promise<void>;
  onProgress(rows: number, total: number): void;
}

export interface LoadReport extends WriteCounts {
  version: number;
  job: string;
  status: 'complete' | 'dry-run';
  rows: number;
  removed: number;
  /** Rows whose value is NULL or empty, or whose key the job leaves out. */
  leftOut: number;
  skips: Tally['skips'];
  sampleKeys: string[];
  removedKeys: string[];
}

export async function loadTable(session: Session, { name, job }: NamedJob, request: LoadRequest): Promise<LoadReport> {
  const attempt = <T>(work: (client: RedisClient) => Promise<T>): Promise<T> =>
    session.retrying(() => session.redis.use('write', work));
  let fit: Fit;
  try {
    fit = await session.retrying(() => fitForLoading(session.db, job));
    await attempt((client) => checkPaths(session, client, fit.mapping));
  } catch (error) {
    if (!(error instanceof JobError) || ['redis', 'postgres'].includes(String(error.path?.[0]))) throw error;
    return inJob(name, () => {
      throw error;
    });
  }

  const plan = request.prune
    ? await attempt((client) => prune(session, client, fit, true))
    : { count: 0, examples: [] };
  if (plan.count > 0 && !request.dryRun) await request.confirmPrune(plan.count, plan.examples);
  // Loading is safe to begin again, so after a failure it does.
  const written = await attempt((client) => writeAll(session, client, fit, request));
  const removed =
    plan.count > 0 && !request.dryRun ? await attempt((client) => prune(session, client, fit, false)) : plan;
  const status = request.dryRun ? 'dry-run' : 'complete';
  return {
    version: SUMMARY_VERSION,
    job: name,
    status,
    ...written,
    removed: removed.count,
    removedKeys: removed.examples,
  };
}

async function writeAll(
  session: Pick<Session, 'db' | 'matching'>,
  client: RedisClient,
  fit: Fit,
  request: LoadRequest,
): Promise<Omit<LoadReport, 'version' | 'job' | 'status' | 'removed' | 'removedKeys'>> {
  const { mapping } = fit;
  const [unmapper, writer] = [new Unmapper(mapping), await Writer.for(client, mapping, request)];
  const filtered = mapping.job.include !== undefined || mapping.job.exclude !== undefined;
  const matcher = filtered ? Matcher.forKeys({ ...mapping, keyColumns: [] }, session.matching) : undefined;
  const [tally, sampleKeys] = [emptyTally(), new Set<string>()];
  let [rows, leftOut] = [0, 0];
  await readRows(session.db, fit, request.where, async (page, total) => {
    const unmapped: RawItem[] = [];
    for (const item of page.map((row) => unmapper.item(row))) {
      if (!('reason' in item)) unmapped.push(item);
      else if (item.reason === 'null') leftOut++;
      else noteSkip(tally, item.reason, item.shown);
    }
    const matches = await matcher?.match(unmapped.map(({ key }) => key));
    const items = unmapped.filter(({ key }, at) => !matches?.[at].miss && !isOwnKey(key));
    leftOut += unmapped.length - items.length;
    for (const { key } of items.slice(0, SAMPLE_KEYS - sampleKeys.size)) sampleKeys.add(show(key, 120));
    for (const key of await writer.write(items)) noteSkip(tally, 'wrong-type', key);
    rows += page.length;
    request.onProgress(rows, total);
  });
  await writer.finish();
  return { rows, ...writer.counts, leftOut, skips: tally.skips, sampleKeys: [...sampleKeys] };
}
