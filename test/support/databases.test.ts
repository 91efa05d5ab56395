import { expect, inject, test } from 'vitest';
import { Databases } from './databases';
import { Queries, query, urlOf } from './postgres';

const STATE = `select current_setting('work_mem'), datacl, (select count(*) from pg_class), (select count(*) from pg_proc),
  (select count(*) from pg_namespace) from pg_database where datname = current_database()`;

test.each([
  ['create table t (id serial primary key); create schema sluice; create table sluice.runs ()', true],
  ['create function f() returns int return 1', false],
  ['create schema other', false],
  ['grant create on database $NAME to public', false],
  ["alter database $NAME set work_mem = '77MB'", false],
])('the next test gets a clean database after: %s', async (sql, isReused) => {
  const port = inject('postgresPort');
  const databases = new Databases(port, true);
  const look = async (name) => ({
    state: await query(urlOf(port, name), STATE),
    id: Number(await query(urlOf(port), `select oid from pg_database where datname = '${name}'`)),
  });
  const first = await databases.take();
  const before = await look(first);
  const queries = new Queries(urlOf(port, first));
  await queries.run(sql.replace('$NAME', first));
  await databases.giveBack(first, queries);
  const after = await look(await databases.take());
  expect([after.state, after.id === before.id]).toEqual([before.state, isReused]);
});
