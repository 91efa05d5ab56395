import { messageOf } from '../../base/errors';
import type { Problem } from '../../base/reports';
import type { Fit } from '../../mapping/mapping';
import { quoteName } from '../../mapping/table';
import type { Database } from '../../postgres/client/database';
import { grantSql, readState, SCHEMA_VERSION } from '../../postgres/state/migrate';
import { integerUse, serverFacts } from '../../postgres/table/health';
import { comingWarnings } from '../../run/job-warnings';
import type { Plan } from '../../run/plan';
import type { Servers } from '../../run/session';
import { findLeftovers } from '../leftovers';
import type { JobsByName } from '../select-jobs';
import { checkPostgresEncryption } from './encryption';
import { about, type Finding, warning } from './findings';
import { checkNeonCost } from './neon-cost';

const OLDEST_POSTGRES = 14;
const NEAR_OVERFLOW = 0.5;

export async function checkPostgres(session: Servers, jobs: JobsByName): Promise<Finding[]> {
  const { db } = session;
  const { schema, driver } = db.around;
  const found = about('postgres');
  const { version, role, readOnly, mayCreateSchema, deniedTables } = await serverFacts(db, schema);
  const findings = [
    found('ok', `PostgreSQL ${version} at ${driver.name}, as ${role}.`),
    ...checkPostgresEncryption(driver),
    ...(driver.onNeon ? checkNeonCost([...jobs.values()]) : []),
  ];
  if (version < OLDEST_POSTGRES)
    findings.push(found('refused', `It must be version ${OLDEST_POSTGRES} or later.`, 'Upgrade it.'));
  if (readOnly)
    findings.push(
      found(
        'refused',
        'It is read-only for this role.',
        'Connect to the primary, or turn default_transaction_read_only off.',
      ),
    );
  if (deniedTables.length > 0) {
    return [
      ...findings,
      found(
        'refused',
        `This role may not use all of the state schema "${schema}".`,
        grantSql(schema, role).replace('\n', ' '),
      ),
    ];
  }
  const state = await readState(db, schema);
  if (state?.version === SCHEMA_VERSION) findings.push(found('ok', `The state schema "${schema}" is up to date.`));
  else if (mayCreateSchema) findings.push(found('ok', `The first run will install the state schema "${schema}".`));
  else
    findings.push(
      found(
        'refused',
        `This role may not create the state schema "${schema}".`,
        'Have an administrator run the SQL that `sluice migrate --print` gives.',
      ),
    );
  const leftovers = state ? await findLeftovers(session, state.id, [...jobs.keys()]) : [];
  return [...findings, ...leftovers.map((problem) => warning('postgres', problem))];
}

export async function checkTables(db: Database, plan: Plan): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const fit of plan.fits) {
    findings.push(about(plan.name)('ok', `It fits table ${fit.mapping.job.table}.`));
    findings.push(...(await nearOverflows(db, fit)).map((problem) => warning(plan.name, problem)));
  }
  // Without a right on the state schema, there is a finding about that.
  const changes = await comingWarnings(db, plan).catch(() => []);
  return [...findings, ...changes.map((problem) => warning(plan.name, problem))];
}

async function nearOverflows(db: Database, fit: Fit): Promise<Problem[]> {
  try {
    return (await integerUse(db, fit))
      .filter(({ used }) => used >= NEAR_OVERFLOW)
      .map(({ column, used }) => ({
        message: `Column "${column.name}" (${column.declared}) is near overflow: it has used ${Math.floor(used * 100)}% of its range.`,
        hint: `ALTER TABLE ${fit.table.sql} ALTER ${quoteName(column.name)} TYPE ${column.bits === 64 ? 'numeric' : 'bigint'};`,
      }));
  } catch (error) {
    return [
      { message: `Could not check for overflow. ${messageOf(error)}`, hint: 'Look at the largest values yourself.' },
    ];
  }
}
