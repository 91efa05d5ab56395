// Writes the cells of a prevalidated key, field or member straight from its bytes. They are those that the matcher gives.

import { type Bytes, writeBytes } from '../base/bytes';
import type { Template } from '../job/names/template';
import { type Encoder, partEncoder } from '../mapping/cells';
import type { PartColumn } from '../mapping/mapping';
import { needsCast } from '../mapping/matcher';

const TAB = 9;
const ZERO = 48;
const COLON = 58;
const BACKSLASH = 92;

/** A placeholder. One that has no `encode` is its own cell, unless it has a backslash or a leading zero. */
interface Step {
  /** The length of the literal before it. */
  skip: number;
  /** The byte that ends it, or -1. */
  stop: number;
  kind: 'dropped' | 'text' | 'integer' | 'other';
  encode?: Encoder;
}

/** A buffer that grows. */
export class Text {
  bytes = Buffer.allocUnsafe(4096);

  reserve(length: number): Buffer {
    if (length > this.bytes.length) this.bytes = Buffer.concat([this.bytes], length * 2);
    return this.bytes;
  }
}

export class NameCells {
  private constructor(
    private readonly steps: readonly Step[],
    private readonly onlyExact: boolean,
  ) {}

  /** With `onlyExact` it writes only names whose cells no other name has. Undefined if it could write none. */
  static of(
    template: Template,
    columns: PartColumn[],
    timezone: string | undefined,
    onlyExact: boolean,
  ): NameCells | undefined {
    const inOrder = columns.every(({ part }, at) => at === 0 || (part ?? at) > (columns[at - 1].part ?? at - 1));
    if (!inOrder || columns.some(needsCast)) return undefined;
    const { pieces, named } = template;
    const steps = pieces.flatMap((piece, at): Step[] => {
      if (typeof piece === 'string') return [];
      const [skip, stop] = [(pieces[at - 1] as Bytes | undefined)?.length ?? 0, piece.wide ? -1 : COLON];
      const column = columns.find(({ part }, index) => named[part ?? index] === piece);
      if (!column) return [{ skip, stop, kind: 'dropped', encode: undefined }];
      const { kind, format, type } = column;
      return format === undefined && type !== 'bpchar' && (kind === 'text' || kind === 'integer')
        ? [{ skip, stop, kind, encode: undefined }]
        : [{ skip, stop, kind: 'other', encode: partEncoder(column, format, timezone) }];
    });
    return onlyExact && steps.some(({ kind }) => kind === 'dropped') ? undefined : new NameCells(steps, onlyExact);
  }

  /** Writes at `start` each cell of the name from `first` to `last` of `data`, and a tab. Gives where that ends, or -1. */
  write(data: Bytes, first: number, last: number, into: Text, start: number): number {
    const { steps } = this;
    let end = start;
    let text = into.reserve(end + last - first + 1);
    let at = first;
    for (let step = 0; step < steps.length; step++) {
      const { skip, stop, kind, encode } = steps[step];
      const from = end;
      for (at += skip; at < last; at++) {
        const byte = data.charCodeAt(at);
        if (byte === stop) break;
        if (byte === BACKSLASH && kind === 'text') return -1;
        text[end++] = byte;
      }
      if (kind === 'integer' && text[from] === ZERO && end > from + 1) return -1;
      if (encode) {
        const part = data.slice(at - (end - from), at);
        const cell = encode(part);
        if (cell === undefined || (this.onlyExact && cell !== part)) return -1;
        text = into.reserve(from + cell.length + last - at + 1);
        end = writeBytes(cell, text, from);
      }
      if (kind === 'dropped') end = from;
      else text[end++] = TAB;
    }
    return end;
  }
}
