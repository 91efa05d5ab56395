// Shows what a run would write, and changes nothing on either server.
import { count } from '../base/words';
import { isSkippedZero, type Row, total } from '../job/rows';
import { emptyTally } from '../job/tally';
import { Target } from '../postgres/target';
import type { RedisClient } from '../redis/client';
import { browse } from './browse';
import { type Plan, risksOf } from './plan';
import type { Session } from './session';
import { otherKeys } from './shards';
import { type JobSummary, jobSummary } from './summary';

const SAMPLE_ROWS = 10;
const MOST_ITEMS = 100_000;
const MOST_MS = 10_000;

export function dryRun(session: Session, plan: Plan): Promise<JobSummary> {
  return session.persist(() => session.redis.use('read', (client) => sample(session, client, plan)));
}

async function sample(session: Session, client: RedisClient, { name, job, mapping, table }: Plan): Promise<JobSummary> {
  const [tally, start] = [emptyTally(), performance.now()];
  const hasRoom = (): boolean =>
    tally.taken < MOST_ITEMS && performance.now() - start < MOST_MS && !session.deadline.due;
  const identities = new Set<string>();
  const kept: Row[] = [];
  let whole = true;

  for await (const { rows, done } of browse(session, client, mapping, tally)) {
    tally.taken += rows.length;
    for (const row of rows.filter((it) => !isSkippedZero(it, mapping))) {
      if (identities.size < SAMPLE_ROWS) identities.add(row.identity);
      if (mapping.events ? kept.length < SAMPLE_ROWS : identities.has(row.identity)) kept.push(row);
    }
    whole = done;
    if (!hasRoom()) break;
  }

  if (tally.matched === 0) tally.otherKeys = await otherKeys(client, job);
  const target = new Target({ mapping, table }, new Date().toISOString());
  const rows = mapping.events ? kept : total(kept, mapping.values);
  const warnings = job.mode === 'copy' ? [] : risksOf(client);
  if (!whole)
    warnings.push({ message: `The dry run stopped after ${count(tally.taken, 'value')}, so sums may be partial.` });
  return { ...jobSummary(name, 'dry-run', tally), warnings, sample: rows.map((row) => target.show(row)) };
}
