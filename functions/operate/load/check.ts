// Which jobs can be turned round. A table that holds less than Redis did must not be written over it.

import { show } from '../../base/bytes';
import { JobError } from '../../base/errors';
import type { Job } from '../../job/job';
import { Template } from '../../job/names/template';
import {
  fieldInputs,
  fillingParts,
  keySetOf,
  listedIdentity,
  namedParts,
  refuse,
  type TableJob,
  tableJobs,
  valueTargets,
} from '../../job/settings';
import { mapJob } from '../../mapping/fit';
import type { Fit, Mapping } from '../../mapping/mapping';
import { sourceOf } from '../../mapping/source';
import type { Database } from '../../postgres/client/database';
import { describeTable } from '../../postgres/table/describe-table';
import { findUniqueIndex } from '../../postgres/table/unique-index';
import type { RedisClient } from '../../redis/client/client';
import { emptyTally } from '../../rows/tally';
import { browse } from '../../run/scan/browse';
import type { BrowsingSession } from '../../run/session';

const ANOTHER_JOB = 'Load from a table that holds what the keys do, with a copy job of its own.';

/** Asks less of the table than a run does, since it is only read. */
export async function fitForLoading(db: Database, whole: Job): Promise<Fit> {
  const job = loadableJob(whole);
  const table = await describeTable(db, job.table, db.around.driver);
  const mapping = mapJob(job, table);
  checkColumns(mapping);
  if (job.write === 'append') return { mapping, table };
  // A partial index narrows the job's rows. Without any index they can still be read.
  const index = await findUniqueIndex(db, { mapping, table }).catch((error) => {
    if (!(error instanceof JobError)) throw error;
    return undefined;
  });
  return { mapping, table, index };
}

/** The job without `set` and `defaults`, whose columns hold nothing that Redis needs. */
function loadableJob(whole: Job): TableJob {
  if (whole.mode !== 'copy') {
    const why = `A job that takes from Redis (drain or reset) would count the loaded rows again, and this one has mode ${whole.mode}.`;
    refuse('mode', why, 'Load with a job that has mode: copy.');
  }
  if (whole.into) refuse('into', 'load reads one table, and this job lists its tables under into.', ANOTHER_JOB);
  const [job] = tableJobs(whole);
  checkNames(job);
  checkContents(job);
  return { ...job, set: undefined, defaults: undefined };
}

function checkNames(job: TableJob): void {
  if (job.keys === undefined)
    refuse('match', 'Keys cannot be rebuilt from match and extract.', 'Give a keys template.');
  const templates = { keys: job.keys, field: job.field, member: job.member, keySet: keySetOf(job)?.member };
  for (const [setting, source = ''] of Object.entries(templates)) {
    if (new Template(source).dropsText)
      refuse(
        [setting],
        `The ${setting} template drops parts, so the table cannot tell them.`,
        'Give every placeholder a column.',
      );
  }
  const identity = listedIdentity(job);
  const computed = identity.find((column) => Object.hasOwn(job.set ?? {}, column));
  if (computed)
    refuse(['set', computed], `"${computed}" names the row, and the SQL that sets it cannot be reversed.`, ANOTHER_JOB);
  const filling = fillingParts(job).map(({ column }) => column);
  const dropped = namedParts(job).find(({ column }) => !filling.includes(column));
  if (dropped) refuse('identity', `identity leaves out <${dropped.column}>, so the table cannot tell it.`, ANOTHER_JOB);
  const naming = valueTargets(job).find(({ column }) => identity.includes(column));
  if (naming)
    refuse(
      'identity',
      `identity lists "${naming.column}", so a key has a row for each value that it ever had.`,
      ANOTHER_JOB,
    );
}

function checkContents(job: TableJob): void {
  if (job.type === 'hyperloglog' || job.type === 'stream' || job.type === 'bitmap')
    refuse(
      'type',
      `A ${job.type} cannot be rebuilt from a table.`,
      'load writes strings, hashes, sorted sets, sets and lists.',
    );
  for (const setting of ['count', 'size'] as const)
    if (job[setting])
      refuse(setting, `${setting} tells how many there were, and nothing can be rebuilt from that.`, ANOTHER_JOB);
  if (job.type === 'zset' && !job.value)
    refuse('member', 'A sorted set cannot be rebuilt without scores.', 'Give value.');
  for (const setting of job.value ? [] : (['set', 'defaults'] as const)) {
    const lost = fieldInputs(job, Object.values(job[setting] ?? {})).find(
      ({ name }) => !Object.hasOwn(job.fields ?? {}, name),
    );
    if (lost)
      refuse(
        setting,
        `<${lost.name}> reaches the table only through SQL, which cannot be reversed.`,
        'Give it a column under fields.',
      );
  }
}

/** What only the columns' types tell. */
function checkColumns({ job, reading, values, events }: Mapping): void {
  if (job.type === 'zset' && reading === 'whole' && values[0].kind === 'array')
    refuse(
      'value',
      'An array holds the members of a sorted set without their scores.',
      'Use a jsonb column, or member.',
    );
  if (reading === 'list' && !events && !job.position) {
    refuse(
      job.fields ? 'fields' : 'value',
      "A list's items are merged into one row, so loading it would leave the list with only one item.",
      'Copy it to a jsonb or array column, or give position for a row for each item.',
    );
  }
}

/** Only Redis can tell whether `a.b` is a hash field of that name, or a path into the JSON of field `a`. */
export async function checkPaths(session: BrowsingSession, client: RedisClient, mapping: Mapping): Promise<void> {
  const holders = sourceOf(mapping).fields.flatMap(({ name, holdsJson }) => (holdsJson ? [name] : []));
  if (holders.length === 0) return;
  for await (const { items } of browse(session, client, mapping, emptyTally())) {
    for (const { key, value } of items) {
      const holder = [value].flat().find((text, at) => at % 2 === 0 && holders.includes(text));
      if (holder !== undefined) {
        const why = `fields has a path into the JSON in field "${show(holder)}" of ${show(key.name)}, which cannot be rebuilt from its parts.`;
        refuse('fields', why, 'Copy that field whole, to a column of its own.');
      }
    }
  }
}
