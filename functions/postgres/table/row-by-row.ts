// Runs a statement on many rows, either at once or so that each row that fails, fails alone. The second all happens in
// the server: a round trip for each attempt would make a few bad rows cost far more than all the good ones.

import { type Bytes, toBuffer, toBytes } from '../../base/bytes';
import { slices } from '../../base/collections';
import { cellsOf, columnArrays, type Lines, lineCount, linesOf } from '../../rows/lines';
import { quoteText, type Sql } from '../client/connection';
import { ASKS_TO_RETRY, mayBeRowFault, PASSING, RAISED, RUNAWAY, StatementError } from '../client/errors';
import { REFUSAL } from './column-sql';

const BLOCK_ROWS = 16;
/** A DO block keeps its plan. One made for a small table reads all of it for each attempt, however far it has grown. */
const ROWS_PER_PLAN = 4000;
const AMBIGUOUS = { code: 'SL001', reason: 'Its identity matches several rows of the table.' };
const DISCARDED = { code: 'SL002', reason: 'A trigger discarded it, or row security kept it from its row.' };
const CODES: Record<string, string> = { [AMBIGUOUS.code]: 'ambiguous', [DISCARDED.code]: 'discarded' };
/** How many rows this transaction has written, anywhere. A trigger that returns NULL may have put its row elsewhere. */
const ROWS_WRITTEN = `(select sum(pg_stat_get_xact_tuples_inserted(oid) + pg_stat_get_xact_tuples_updated(oid)
  + pg_stat_get_xact_tuples_deleted(oid))
  from pg_class where relkind = 'r' and oid >= 16384)`;
/** Errors that speak of a row by their code: its data, a constraint, a size, or a trigger's plain RAISE. */
const OF_A_ROW = /^(?!0[38ABLPZ]|2[568BD]|3[4BDF]|4[02]|5[3578]|5400[2-9]|540[1-9]|72|F0|HV|XX)/;

/** `bulk` throws at the first row that PostgreSQL refuses. `row-by-row` finds each such row, and writes the others. */
export type WriteMode = 'bulk' | 'row-by-row';

export interface RowStatement {
  /** The type as which each of a line's first cells is best sent. */
  types: string[];
  /**
   * `rows` is a relation with the line's number, from 1, as `sluice_n`, and its cells as `sluice_t0` and so on. The
   * statement must begin with `with sluice_`, and give one row: see `Outcome`.
   */
  sql(rows: string, mode: WriteMode): string;
  /** A trigger may discard rows. */
  mayDiscard?: boolean;
}

interface Outcome {
  /** The numbers of the lines that matched no row. */
  unmatched: number[] | null;
  /** How many more rows of the table it changed than lines matched. */
  doubled: number;
  /** How many lines changed nothing although they should have. */
  discarded: number;
}

/** The end of a statement in which no row can go astray. */
export const ALL_LANDED = 'null::int[] as unmatched, 0 as doubled, 0 as discarded';

export interface Fault {
  /** A SQLSTATE, or a word of ours. */
  code: string;
  reason: string;
  /** Nothing in the error says that the row is to blame, so it may be the table. `raised` if it came from a RAISE. */
  unexplained?: 'raised' | 'failed';
  /** It arose in a statement of a trigger or a function, and so may concern another table. */
  elsewhere?: boolean;
}

/** By the number of the line, from 0. */
export type Faults = Map<number, Fault>;

interface CaughtError {
  line: number;
  code: string;
  reason: string;
  /** The first line of its context. */
  place: string;
}

const NO_MATCH: Fault = { code: 'no-match', reason: 'The update matched no row.' };

/**
 * The relation of a statement's rows, for these parameters: an array for each column. The subqueries hide its size, so
 * the planner guesses 100 rows and looks each up. If it knew, it would read a large table whole for every batch.
 */
export function arrayRows(types: string[], count: number): string {
  const columns = types.map((type, at) => `unnest((select $${at + 1}::${type}[])) as sluice_t${at}`);
  return `(select ${[`generate_series(1, (select ${count})) as sluice_n`, ...columns].join(', ')} limit (select ${count}))`;
}

/** Throws if any row fails. The lines are sent in `order`. */
export async function runInBulk(tx: Sql, statement: RowStatement, lines: Lines, order?: Int32Array): Promise<Faults> {
  const { types, mayDiscard } = statement;
  const written = async (): Promise<number> =>
    mayDiscard ? (await tx.query<{ rows: number }>(`select ${ROWS_WRITTEN}::float8 as rows`))[0].rows : 0;
  const [count, before] = [lineCount(lines), await written()];
  const [{ unmatched, doubled, discarded }] = await tx.query<Outcome>(
    statement.sql(arrayRows(types, count), 'bulk'),
    columnArrays(lines, order, types.length),
  );
  // Unless many rows seem to have caused the same number of writes each, they are looked at one by one.
  const writes = discarded === count && count > BLOCK_ROWS ? (await written()) - before : 0;
  const rerouted = writes > 0 && writes % count === 0;
  const { code, reason } = doubled > 0 ? AMBIGUOUS : DISCARDED;
  if (doubled > 0 || (discarded > 0 && !rerouted)) throw new StatementError(reason, code);
  return new Map(unmatched?.map((number) => [order ? order[number - 1] : number - 1, NO_MATCH]));
}

export async function runRowByRow(tx: Sql, statement: RowStatement, lines: Lines): Promise<Faults> {
  const numbered = cellsOf(lines).map((cells, at) => [at + 1, ...cells]);
  const block = `do ${quoteText(rowByRowBlock(statement))}; select current_setting('sluice.rows')::jsonb as result`;
  const faults: Faults = new Map();
  for (const rows of slices(numbered, ROWS_PER_PLAN)) {
    // A DO block takes no parameters, so the rows travel in a setting that ends with the transaction.
    await tx.query("select length(set_config('sluice.rows', $1::text, true))", [asJson(slices(rows, BLOCK_ROWS))]);
    const [{ result }] = await tx.query<{ result: [number[], CaughtError[]] }>(block);
    for (const number of result[0]) faults.set(number - 1, NO_MATCH);
    for (const error of result[1]) faults.set(error.line - 1, faultOf(error));
  }
  return faults;
}

/** For each line, the texts that `select` gives for it, or why it gives none. `select` has `sluice_n` and `texts`. */
export async function selectForEach(
  tx: Sql,
  cellCount: number,
  select: (rows: string) => string,
  texts: Bytes[],
): Promise<((Bytes | null)[] | Fault)[]> {
  const types = new Array<string>(cellCount).fill('text');
  const ask = async (some: Bytes[]): Promise<(Bytes | null)[][]> => {
    if (some.length === 0) return [];
    const [{ answers }] = await tx.query<{ answers: (string | null)[][] }>(
      `select json_agg(texts order by sluice_n) as answers from (${select(arrayRows(types, some.length))}) sluice_answers`,
      columnArrays(linesOf(some), undefined, cellCount),
    );
    return answers.map((answer) => answer.map((text) => (text === null ? null : toBytes(text))));
  };
  await tx.query('savepoint sluice_select');
  try {
    return await ask(texts);
  } catch (error) {
    if (!mayBeRowFault(error)) throw error;
    await tx.query('rollback to savepoint sluice_select');
  }
  const sql = (rows: string): string =>
    `with sluice_answers as materialized (${select(rows)}) select ${ALL_LANDED} from (select count(*) from sluice_answers) counted`;
  const faults = await runRowByRow(tx, { types, sql }, linesOf(texts));
  const answers = (await ask(texts.filter((_, at) => !faults.has(at)))).reverse();
  return texts.map((_, at) => faults.get(at) ?? (answers.pop() as (Bytes | null)[]));
}

export function isFault(answer: (Bytes | null)[] | Fault): answer is Fault {
  return !Array.isArray(answer);
}

/** Bytes pass through JSON.stringify unchanged, and a Buffer parameter reaches the server as it is. */
export function asJson(value: unknown): Buffer {
  return toBuffer(JSON.stringify(value));
}

function rowByRowBlock({ types, sql, mayDiscard }: RowStatement): string {
  const cells = types.map((_, at) => `, sluice_line ->> ${at + 1} as sluice_t${at}`).join('');
  const written = mayDiscard ? ROWS_WRITTEN : '0';
  // The limit cuts nothing. It makes the planner guess 10 rows rather than 100, and so look each up.
  const rows = `(select (sluice_line ->> 0)::int as sluice_n${cells}
    from jsonb_array_elements(sluice_own.lines) sluice_line limit (select ${BLOCK_ROWS}))`;
  const attempt = `sluice_own.before := ${written};
    ${sql(rows, 'row-by-row')}
    into sluice_own.outcome;
    if sluice_own.outcome.doubled > 0 then raise ${quoteText(AMBIGUOUS.reason)} using errcode = '${AMBIGUOUS.code}'; end if;
    if sluice_own.outcome.discarded > 0 then
      if sluice_own.size > 1 or ${written} = sluice_own.before then
        raise ${quoteText(DISCARDED.reason)} using errcode = '${DISCARDED.code}';
      end if;
    end if;
    sluice_own.unmatched := sluice_own.unmatched || sluice_own.outcome.unmatched;`;
  // The first attempt has no rows, so whatever fails there is the table's fault. A block that fails is followed by
  // each of its lines alone.
  return `#variable_conflict use_column
    <<sluice_own>> declare
      block jsonb; lines jsonb; size int; before numeric; outcome record; detail text; context text;
      unmatched int[] := '{}'; faults jsonb[] := '{}';
    begin
      for block in select jsonb_array_elements('[[]]' || current_setting('sluice.rows')::jsonb) loop
        for turn in 0..jsonb_array_length(block) loop
          lines := case when turn = 0 then block else jsonb_build_array(block -> turn - 1) end;
          size := jsonb_array_length(lines);
          begin
            ${attempt}
            exit when turn = 0;
          exception when others or assert_failure or query_canceled then
            get stacked diagnostics detail = pg_exception_detail, context = pg_exception_context;
            if size = 0 or sqlstate ~ '${ASKS_TO_RETRY}'
              or sqlstate ~ '${PASSING}' and split_part(context, chr(10), 1) !~ '${RAISED}'
              or sqlstate = '${RUNAWAY.code}' and cardinality(string_to_array(context, chr(10))) > ${RUNAWAY.contextLines}
            then raise; end if;
            continue when size > 1;
            faults := faults || jsonb_build_object('line', lines -> 0 -> 0, 'code', sqlstate,
              'reason', left(concat_ws('. ', sqlerrm, nullif(detail, '')), 2000), 'place', left(split_part(context, chr(10), 1), 300));
            exit when turn = 0;
          end;
        end loop;
      end loop;
      perform set_config('sluice.rows', jsonb_build_array(unmatched, faults)::text, true);
    end`;
}

function faultOf({ code, reason, place }: CaughtError): Fault {
  const refusal = reason.indexOf(REFUSAL);
  if (refusal >= 0) return { code: 'needs-rounding', reason: reason.slice(refusal + REFUSAL.length).replace(/"$/, '') };
  // An error in the statement itself, outside any function, comes from a value: the same statement ran without rows.
  const elsewhere = !place.includes('with sluice_');
  const fromValue = !elsewhere && code !== '42501';
  if (OF_A_ROW.test(code) || fromValue || reason.includes('row-level security'))
    return { code: CODES[code] ?? code, reason, elsewhere };
  return { code, reason, unexplained: new RegExp(RAISED).test(place) ? 'raised' : 'failed' };
}
