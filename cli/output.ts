// Everything that reaches the terminal goes through here. Results go to stdout, and all else to stderr.
import { escapeControls } from '../functions/base/bytes';
import type { Problem } from '../functions/base/errors';

export const EXIT = { complete: 0, failed: 1, wrong: 2, rejected: 3, paused: 75 } as const;
export type ExitCode = (typeof EXIT)[keyof typeof EXIT];

const COLORS = { good: 32, warning: 33, bad: 31, dim: 2, strong: 1 };

export type Tone = keyof typeof COLORS;
/** A line, or a line whose first part is coloured. */
export type Line = string | [tone: Tone, head: string, rest?: string];

export function hasColor(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
}

/** Users' text stays text, and a URL typed in the wrong place keeps its password to itself. */
export function printable(text: string): string {
  return escapeControls(text).replace(
    /(\b(?:rediss?|valkeys?|postgres(?:ql)?):\/\/[^:/\s]*:)(?!password@)\S*@/gi,
    '$1***@',
  );
}

function write(stream: NodeJS.WriteStream, lines: Line[]): void {
  const paint = (line: Line): string => {
    if (typeof line === 'string') return printable(line);
    const [tone, head, rest = ''] = line;
    return (hasColor(stream) ? `\x1b[${COLORS[tone]}m${printable(head)}\x1b[0m` : printable(head)) + printable(rest);
  };
  if (lines.length > 0) stream.write(`${lines.map(paint).join('\n')}\n`);
}

export function print(lines: Line[]): void {
  write(process.stdout, lines);
}

export function printAside(lines: Line[]): void {
  write(process.stderr, lines);
}

/** JSON for programs, or lines for people. */
export function printResult<T>(result: T, asJson: boolean | undefined, describe: (result: T) => Line[]): void {
  if (asJson) process.stdout.write(`${JSON.stringify(result, undefined, 2)}\n`);
  else print(describe(result));
}

export function problemLines(level: 'error' | 'warning', { message, hint }: Problem, indent = ''): Line[] {
  const head: Line = [level === 'error' ? 'bad' : 'warning', `${indent}${level}: `, message];
  return hint ? [head, `${indent}  ${hint}`] : [head];
}

/** Columns as wide as their widest cell. */
export function tableLines(rows: string[][], indent = '  '): string[] {
  const widths = (rows[0] ?? []).map((_, at) => Math.max(...rows.map((row) => row[at].length)));
  return rows.map(
    (row) =>
      indent +
      row
        .map((cell, at) => cell.padEnd(widths[at]))
        .join('  ')
        .trimEnd(),
  );
}
