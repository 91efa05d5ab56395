// Sums prevalidated counts by identity and stages them, without an object or a string for each item: those are most
// of what a client spends on one.

import { type Bytes, toBytes, writeBytes } from '../base/bytes';
import { Template } from '../job/names/template';
import { elementTemplate } from '../job/settings';
import { ABSENT } from '../mapping/cells';
import { type Found, keyFor, type LocatedItems } from '../mapping/items';
import { type Mapping, partColumns } from '../mapping/mapping';
import { hashBytes } from './hash';
import { NameCells, Text } from './name-cells';
import type { Partitioner } from './partitions';
import { smallCount } from './sums';

/** Summing goes on only if so many identities have had this share of repeats. */
const FEWEST_TO_JUDGE = 400;
const FEWEST_REPEATS = 0.005;
/** In place of the count of a field that an item lacks. */
const NONE = -1;
/** The digits of the largest exact number, and what follows them. */
const BYTES_PER_COUNT = 17;

const NUL = 0;
const TAB = 9;
const LINE_FEED = 10;

export class PrevalidatedSums {
  /** After summing. */
  rows = 0;
  /** Identities, each followed by a tab. After the last comes the one that is being written. */
  private readonly text = new Text();
  /** Where each identity begins, and where the next will. */
  private readonly starts = [0];
  private readonly hashes: number[] = [];
  /** For each identity, one for each column. */
  private readonly totals: number[] = [];
  /** Open addressing. A slot holds an identity's number plus one. */
  private slots = new Int32Array(256);
  /** Summing pays only where identities repeat. Otherwise each row goes straight to its partition. */
  private summing: boolean;
  private summed = 0;

  private readonly copies: boolean;
  /** The row is its parts, as the client writes them, and sums. */
  private readonly isPlain: boolean;
  private readonly keyCells?: NameCells;
  private readonly elementCells?: NameCells;

  constructor(
    private readonly mapping: Mapping,
    private readonly partitioner: Partitioner,
  ) {
    const { job, keyColumns, elementColumns, values, version, events } = mapping;
    const elements = elementTemplate(job);
    this.copies = job.mode === 'copy';
    // SCAN may give a key twice, so copied counts are summed only once their repeats are dropped.
    this.summing = !this.copies;
    this.keyCells = NameCells.of(new Template(job.keys ?? ''), keyColumns, job.timezone, this.copies);
    this.elementCells = elements && NameCells.of(elements, elementColumns, job.timezone, this.copies);
    this.isPlain =
      !events &&
      values.every(({ merge, counts }) => merge === 'add' && !counts) &&
      !(version === 1 && partColumns(mapping).some(({ loose }) => loose)) &&
      Boolean(elements) === Boolean(this.elementCells);
  }

  get bytes(): number {
    return this.starts[this.hashes.length];
  }

  canAdd({ matched }: LocatedItems): boolean {
    return this.isPlain && Boolean(matched ?? this.keyCells);
  }

  /**
   * `place` is that of the table, and `seen` gets each identity. Gives the indexes of the items that need the mapper,
   * which are not added.
   */
  add(items: LocatedItems, place: number, seen?: string[]): number[] {
    const { data, keys, elements, fields, values } = items;
    const { text, elementCells } = this;
    // Array.from always gives one kind of array. `map` changes kind once it is optimised, and V8 would compile this anew.
    const sources = Array.from(this.mapping.values, ({ source }) =>
      source === undefined ? 0 : fields.indexOf(toBytes(source)),
    );
    const counts = Array.from(sources, () => NONE);
    const stride = Math.max(fields.length, 1);
    const writeKey = this.keyWriter(items, place);
    const others: number[] = [];
    for (let item = 0; item < keys.length / 2; item++) {
      let absent = 0;
      let small = true;
      for (let column = 0; column < sources.length; column++) {
        const at = (item * stride + sources[column]) * 2;
        counts[column] = values[at] < 0 ? NONE : smallCount(data, values[at], values[at + 1]);
        if (values[at] < 0) absent++;
        else if (counts[column] < 0) small = false;
      }
      // It has only another table's fields.
      if (absent > 0 && absent === sources.length) continue;
      let end = small ? writeKey(keys[item * 2], keys[item * 2 + 1]) : -1;
      if (elementCells && end >= 0)
        end = elementCells.write(data, elements[item * 2], elements[item * 2 + 1], text, end);
      if (seen && end >= 0) seen.push(text.bytes.toString('latin1', this.bytes, Math.max(end - 1, this.bytes)));
      if (end < 0) others.push(item);
      else if (this.summing) this.addWritten(end, counts);
      else {
        this.stage(end, counts, 0);
        this.rows++;
      }
    }
    const identities = this.hashes.length;
    if (identities >= FEWEST_TO_JUDGE && this.summed < identities * FEWEST_REPEATS) this.summing = false;
    return others;
  }

  /** Call it once, when the batch is complete. */
  finish(): void {
    const { starts, bytes: start } = this;
    for (let at = 0; at < this.hashes.length; at++) {
      const length = starts[at + 1] - starts[at];
      this.text.reserve(start + length).copyWithin(start, starts[at], starts[at + 1]);
      this.stage(start + length, this.totals, at * this.mapping.values.length);
    }
  }

  /** It begins a new identity with the cells of the key from `first` to `last`, and gives where they end, or -1. */
  private keyWriter({ data, matched }: LocatedItems, place: number): (first: number, last: number) => number {
    const { text, keyCells } = this;
    if (!matched) return (first, last) => (keyCells as NameCells).write(data, first, last, text, this.bytes);
    if (this.mapping.keyColumns.length === 0) return () => this.bytes;
    let [name, cells]: [Bytes | undefined, Bytes] = [undefined, ''];
    return (first, last) => {
      if (name?.length !== last - first || !data.startsWith(name, first)) {
        name = data.slice(first, last);
        cells = `${keyFor(matched.get(name) as Found, place).identity}\t`;
      }
      return writeBytes(cells, text.reserve(this.bytes + cells.length), this.bytes);
    };
  }

  /** Completes the identity that has just been written to what `encodeRow` gives, with the counts from `first` on. */
  private stage(identityEnd: number, counts: number[], first: number): void {
    const [start, columns] = [this.bytes, this.mapping.values.length];
    const text = this.text.reserve(identityEnd + columns * BYTES_PER_COUNT + 3);
    const cut = Math.max(identityEnd - 1, start);
    let end = cut;
    text[end++] = NUL;
    for (let column = 0; column < columns; column++) {
      const count = counts[first + column];
      if (column > 0) text[end++] = TAB;
      end = writeBytes(count === NONE ? ABSENT : String(count), text, end);
    }
    if (this.copies) text[end++] = NUL;
    text[end++] = LINE_FEED;
    this.partitioner.addEncoded(text, start, cut, end);
  }

  /** Adds to the identity that has just been written after the others, and keeps that only if it is new. */
  private addWritten(end: number, counts: number[]): void {
    const { bytes: start, slots, totals } = this;
    const hash = hashBytes(this.text.bytes, start, end) >>> 2;
    let slot = hash & (slots.length - 1);
    for (; slots[slot] !== 0; slot = (slot + 1) & (slots.length - 1)) {
      const known = slots[slot] - 1;
      if (this.hashes[known] !== hash || !this.equals(known, start, end)) continue;
      for (let column = 0, at = known * counts.length; column < counts.length; column++, at++) {
        // A batch has far too few counts of nine digits for their sum to be inexact.
        if (counts[column] !== NONE) totals[at] = Math.max(totals[at], 0) + counts[column];
      }
      this.summed++;
      return;
    }
    slots[slot] = this.hashes.push(hash);
    for (let column = 0; column < counts.length; column++) totals.push(counts[column]);
    this.starts.push(end);
    this.rows++;
    if (this.hashes.length * 2 > slots.length) this.grow();
  }

  private equals(known: number, start: number, end: number): boolean {
    const { starts } = this;
    const text = this.text.bytes;
    const shift = starts[known] - start;
    if (starts[known + 1] - shift !== end) return false;
    for (let at = start; at < end; at++) if (text[at] !== text[at + shift]) return false;
    return true;
  }

  private grow(): void {
    const slots = new Int32Array(this.slots.length * 4);
    for (let at = 0; at < this.hashes.length; at++) {
      let slot = this.hashes[at] & (slots.length - 1);
      while (slots[slot] !== 0) slot = (slot + 1) & (slots.length - 1);
      slots[slot] = at + 1;
    }
    this.slots = slots;
  }
}
