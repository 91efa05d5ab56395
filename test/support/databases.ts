// A database for each test. Making one costs as much as a short run, so one that is empty again gets a new name instead.
import { randomBytes } from 'node:crypto';
import { Queries, urlOf } from './postgres';

/** Drops what most tests leave, and says whether that was all. Whatever is not built in has an id of 16384 or more. */
const EMPTY = `select pg_terminate_backend(pid) from pg_stat_get_activity(null)
    where datid = (select oid from pg_database where datname = current_database()) and pid <> pg_backend_pid();
  drop schema if exists sluice cascade;
  do $$ declare name regclass; begin
    for name in select oid from pg_class where relnamespace = 'public'::regnamespace and relkind = 'r' loop
      execute format('drop table %s cascade', name);
    end loop;
  end $$;
  select datacl is null and datconnlimit = -1 and pg_get_userbyid(datdba) = 'postgres'
    and not exists (select from pg_db_role_setting where setdatabase = d.oid)
    and not exists (select from pg_shdepend where dbid = d.oid)
    and not exists (select from pg_depend where objid >= 16384)
    and not exists (select from pg_namespace where oid >= 16384 and nspname !~ '^pg_')
  from pg_database d where datname = current_database()`;

const newName = (): string => `test_${randomBytes(6).toString('hex')}`;

export class Databases {
  private readonly spare: string[] = [];
  private readonly admin: Queries;

  /** With `reuses`, a database's catalog may hold dead rows, which a benchmark would not want. */
  constructor(
    port: number,
    private readonly reuses = false,
  ) {
    this.admin = new Queries(urlOf(port));
  }

  async take(): Promise<string> {
    const [name, spare] = [newName(), this.spare.pop()];
    const create = (how: string): Promise<string[]> => this.admin.run(`create database ${name} ${how}`);
    // PostgreSQL 14 always copies files, and does not know the word.
    const createNew = (): Promise<string[]> => create('strategy file_copy').catch(() => create(''));
    await (spare ? this.admin.run(`alter database ${spare} rename to ${name}`).catch(createNew) : createNew());
    return name;
  }

  /** `queries` are those of that database, and are stopped. */
  async giveBack(name: string, queries: Queries): Promise<void> {
    const [isEmpty] = this.reuses ? await queries.run(EMPTY).catch(() => []) : [];
    await queries.stop();
    if (isEmpty === 't') this.spare.push(name);
    else await this.admin.run(`drop database ${name} with (force)`).catch(() => {});
  }
}
