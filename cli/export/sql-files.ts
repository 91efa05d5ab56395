// Runs the files of --psql-init, a statement at a time.

import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { JobError } from '../../functions/base/errors';
import { readTextFile } from '../../functions/base/text-file';
import { Connection } from '../../functions/postgres/client/connection';
import { StatementError } from '../../functions/postgres/client/errors';
import type { PostgresSession } from '../../functions/run/session';

const TOKEN =
  /--.*|\/\*|[eE]'(?:\\[\s\S]|''|[^'\\])*'|'[^']*'|"[^"]*"|(\$(?:[\p{L}_][\p{L}\d_]*)?\$)[\s\S]*?\1|[\p{L}_][\p{L}\d_$]*|\S/gu;

export interface Statement {
  place: string;
  text: string;
}

export function readStatements(path: string): Statement[] {
  const names = statSync(path, { throwIfNoEntry: false })?.isDirectory() ? readdirSync(path).sort() : undefined;
  const files = names
    ?.filter((name) => !/^\.|\.md$|~$/i.test(name))
    .map((name) => join(path, name))
    .filter((file) => !statSync(file, { throwIfNoEntry: false })?.isDirectory());
  return (files ?? [path]).flatMap((file) => splitStatements(readTextFile(file), file));
}

/** On one connection, so that a file's own BEGIN and SET hold. */
export async function runStatements(session: PostgresSession, statements: Statement[]): Promise<void> {
  const connection = await session.retrying(() => Connection.open(session.db.around));
  try {
    for (const { place, text } of statements) {
      await connection.query(text).catch((error) => {
        throw error instanceof StatementError
          ? new JobError(`${place}: ${error.message}`, { hint: 'Redis was not touched.' })
          : error;
      });
    }
  } finally {
    connection.close();
  }
}

/** A semicolon ends a statement unless it is in a string, a comment, parentheses or a BEGIN ATOMIC body. */
function splitStatements(sql: string, file: string): Statement[] {
  const statements: Statement[] = [];
  const tokens = new RegExp(TOKEN);
  let [start, depth, bodies, previous, line, counted] = [-1, 0, 0, '', 1, 0];
  const finish = (end: number): void => {
    if (start < 0) return;
    line += sql.slice(counted, start).split('\n').length - 1;
    statements.push({ place: `${file}:${line}`, text: sql.slice(start, end) });
    [counted, start] = [start, -1];
  };
  for (let match = tokens.exec(sql); match; match = tokens.exec(sql)) {
    const token = match[0].toLowerCase();
    if (token === '/*') tokens.lastIndex = endOfComment(sql, match.index);
    else if (token === ';' && depth <= 0 && bodies === 0) finish(match.index);
    else if (!token.startsWith('--')) {
      if (start < 0) start = match.index;
      if (token === '(' || token === ')') depth += token === '(' ? 1 : -1;
      if ((token === 'atomic' && previous === 'begin') || (token === 'case' && bodies > 0)) bodies++;
      if (token === 'end' && bodies > 0) bodies--;
      previous = token;
    }
  }
  finish(sql.length);
  return statements;
}

/** Comments nest. */
function endOfComment(sql: string, start: number): number {
  let depth = 0;
  for (const { 0: mark, index } of sql.slice(start).matchAll(/\/\*|\*\//g)) {
    depth += mark === '/*' ? 1 : -1;
    if (depth === 0) return start + index + 2;
  }
  return sql.length;
}
