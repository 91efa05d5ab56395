import { toBytes } from '../base/bytes';
import { JobError } from '../base/errors';
import { escapeRegex } from './glob';

export const TIME_UNITS = { yyyy: 'year', MM: 'month', dd: 'day', HH: 'hour', mm: 'minute', ss: 'second' } as const;
export type TimeToken = keyof typeof TIME_UNITS;

const ISO_CLOCK = String.raw`[T ]\d\d(?::?\d\d(?::?\d\d(?:[.,]\d+)?)?)?(?:Z|[+-]\d\d(?::?\d\d)?)?`;
const NAMED_FORMATS = new Map([
  ['iso', String.raw`(?:(?:\d{4}-\d\d-\d\d|\d{8})(?:${ISO_CLOCK})?|\d{4}-\d\d)`],
  ['epoch', String.raw`-?\d+(?:\.\d+)?`],
  ['epochMs', String.raw`-?\d+`],
]);

export function isTimeToken(piece: string): piece is TimeToken {
  return Object.hasOwn(TIME_UNITS, piece);
}

/** A pattern as its tokens and the literal text between them. */
export function timePieces(pattern: string): string[] {
  return pattern.split(/(yyyy|MM|dd|HH|mm|ss)/).filter(Boolean);
}

/** The source of a regex, without groups, for the bytes of a time in `format`. */
export function timeRegex(format: string): string {
  const named = NAMED_FORMATS.get(format);
  if (named) return named;
  const pieces = timePieces(format);
  const tokens = pieces.filter(isTimeToken);
  const needed = Object.keys(TIME_UNITS).slice(0, Math.max(tokens.length, 1));
  const mistyped = pieces.some((piece) => !isTimeToken(piece) && /YY|yy|DD|hh|SS/.test(piece));
  if (mistyped || !needed.every((token) => tokens.includes(token as TimeToken)) || tokens.length > needed.length) {
    throw new JobError(`"${format}" is not a time format.`, {
      hint: 'Use iso, epoch, epochMs, or a pattern of yyyy MM dd HH mm ss that leaves out no larger unit.',
    });
  }
  return pieces.map((piece) => (isTimeToken(piece) ? `\\d{${piece.length}}` : escapeRegex(toBytes(piece)))).join('');
}
