import { expect, test } from 'vitest';
import { COUNTER_JOB, COUNTER_TABLE, SMALL, stopsWithTest, until, world } from '../support';
import { connect, PostgresServer } from '../support/postgres';
import { Victim } from './victim';
import { Application } from './workloads';

const impatient = { postgres: { retryFor: '1s' } };
const dropConnections =
  'select pg_terminate_backend(pid) from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()';

async function client(w) {
  const connection = await connect(w.databaseUrl);
  w.own({ stop: () => connection.end() });
  return connection;
}

test('PostgreSQL crashes in mid-run, whatever synchronous_commit it defaults to', async () => {
  const postgres = stopsWithTest(
    await PostgresServer.start(['fsync=off', 'synchronous_commit=off', 'wal_writer_delay=10s']),
  );
  for (const name of ['drain', 'reset', 'copy']) {
    const w = await world(undefined, { postgresPort: postgres.port });
    const application = await Application.start(w, name, name === 'reset' ? 6000 : 2000);
    await w.sql('checkpoint');
    const victim = await Victim.start(w);
    victim.arm(name === 'copy' ? 'read' : 'release', () => postgres.halt().then(() => postgres.boot()), 5);
    expect([(await victim.run(application.job)).status, victim.struck]).toEqual(['complete', 1]);
    expect(await application.differences()).toEqual([]);
  }
});

test.each([
  ['is down', (_, victim) => Object.assign(victim.postgres, { refusing: true }).cut(), async () => {}],
  [
    'is read-only',
    async (w) => {
      // The new default is committed first, or a connection that came back at once could still write.
      await w.sql(`alter database ${w.database} set default_transaction_read_only = on`);
      await w.sql(dropConnections);
    },
    (w) => w.sql(`begin read write; alter database ${w.database} reset default_transaction_read_only; commit`),
  ],
  [
    'has no room to stage',
    (w) =>
      w.sql(`create function no_room() returns trigger language plpgsql as $$ begin raise disk_full; end $$;
      create trigger no_room before insert on sluice.ledger execute function no_room()`),
    (w) => w.sql('drop function no_room cascade'),
  ],
])('while PostgreSQL %s, Redis is not emptied into journals', async (_, begin, end) => {
  const w = await world();
  const application = await Application.start(w, 'drain', 6000);
  const victim = await Victim.start(w);
  victim.arm('claim', () => begin(w, victim), 4);
  for (let runs = 0; runs < 3; runs++) expect((await victim.run(application.job, impatient)).status).toBe('failed');
  expect(await w.redis.call('DBSIZE')).toBeGreaterThan(4500);
  await end(w);
  expect(await application.differences({ tuning: SMALL })).toEqual([]);
});

test('a lock on the table is waited out, or else the rows stay staged', async () => {
  const w = await world();
  const application = await Application.start(w, 'drain');
  const locker = await client(w);
  await locker.query('begin; lock table t');
  expect(await w.run(application.job, impatient)).toMatchObject({
    status: 'failed',
    error: { message: expect.stringContaining('lock') },
  });
  const running = w.run(application.job);
  await until(
    'it to wait',
    async () => (await w.sql("select 1 from pg_locks where relation = 't'::regclass and not granted")).length,
  );
  await locker.query('commit');
  expect(await running).toMatchObject({ status: 'complete', rows: { rejected: 0 } });
  expect(await application.differences()).toEqual([]);
});

test("a deadlock with the application's transaction is retried, not rejected", async () => {
  const w =
    await world(`${COUNTER_TABLE}; insert into t values ('a', 0), ('b', 0); create table gate (open int); insert into gate values (1);
    create function pass() returns trigger language plpgsql as $$ begin update gate set open = 1; return new; end $$;
    create trigger pass after update on t for each row execute function pass()`);
  await w.redis.call('MSET', 'c:a', 1, 'c:b', 2);
  const application = await client(w);
  await application.query('begin; update gate set open = 2');
  const running = w.run(COUNTER_JOB);
  await until(
    'it to wait',
    async () =>
      (await w.sql("select 1 from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'"))
        .length,
  );
  await application.query('update t set n = n + 10; commit');
  expect(await running).toMatchObject({ status: 'complete', rows: { written: 2, rejected: 0 } });
  expect(await w.sql('select * from t order by 1')).toEqual(['a|11', 'b|12']);
});

test('a transient error from a trigger is retried, also among rows that are refused', async () => {
  const w = await world(`${COUNTER_TABLE}; create sequence calls;
    create function flaky() returns trigger language plpgsql as $$ begin
      if new.id = 'bad' then raise 'never'; end if;
      if nextval('calls') <= 3 then raise serialization_failure; end if; return new; end $$;
    create trigger flaky before insert on t for each row execute function flaky()`);
  await w.redis.call('MSET', 'c:bad', 1, 'c:good', 2);
  expect((await w.run(COUNTER_JOB)).rows).toMatchObject({ written: 1, rejected: 1 });
});

test.each([
  ['a dropped column', 'alter table t rename n to other', 'alter table t rename other to n'],
  ['a dropped table', 'alter table t rename to other', 'alter table other rename to t'],
  ['a dropped index', 'alter table t drop constraint t_pkey', 'alter table t add primary key (id)'],
  ['a new required column', 'alter table t add must int not null', 'alter table t drop must'],
  ['a revoked right', 'revoke insert on t from public', 'grant insert on t to public'],
])('%s in mid-run stops the run with everything still staged', async (_, change, undo) => {
  const w = await world();
  const application = await Application.start(w, 'drain');
  await w.sql(
    `create role ${w.database} login; grant create on database ${w.database} to public; grant all on t to public`,
  );
  const victim = (await Victim.start(w)).arm('sweep', () => w.sql(change));
  const url = `postgres://${w.database}@127.0.0.1:${victim.postgres.port}/${w.database}`;
  expect(await victim.run(application.job, { postgres: { url } })).toMatchObject({
    status: 'failed',
    rows: { written: 0, rejected: 0 },
  });
  expect(Number(await w.sql('select rows_staged from sluice.job_status'))).toBeGreaterThanOrEqual(700);
  await w.sql(undo);
  expect(await application.differences()).toEqual([]);
});
