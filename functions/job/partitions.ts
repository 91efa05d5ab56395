// A partition's name is a letter for its kind, followed by the first bits of its rows' hash.
import type { Bytes } from '../base/bytes';
import type { Mapping } from './mapping';
import { encodeRow, partitionHasher, type Row } from './rows';

export const KINDS = {
  /** Copied values that may repeat and are summed: hashed by origin, to drop the repeats first. */
  origins: 'k',
  identities: 'i',
  /** One partition, in the order of the claims. */
  events: 'e',
} as const;

export const HASH_BITS = 32;

export interface Chunk {
  partition: string;
  claimNumber: number;
  mapping: string;
  rows: number;
  data: Bytes;
}

export function partitionName(kind: string, index: number, bits: number): string {
  return bits === 0 ? kind : kind + index.toString(2).padStart(bits, '0');
}

/** Sorts the rows of one mapping into chunks as they come. */
export class Partitioner {
  bytes = 0;
  private readonly hash: (row: Row) => number;
  /** By index, which is negative for `origins`. */
  private readonly lines = new Map<number, string[]>();

  constructor(
    private readonly mappingId: string,
    mapping: Mapping,
    private readonly bits: number,
  ) {
    this.hash = partitionHasher(mapping);
  }

  add(row: Row): void {
    const index = this.bits === 0 ? 0 : this.hash(row) >>> (HASH_BITS - this.bits);
    const signed = row.origin ? -1 - index : index;
    const line = encodeRow(row);
    this.bytes += line.length;
    const lines = this.lines.get(signed);
    if (lines) lines.push(line);
    else this.lines.set(signed, [line]);
  }

  chunks(): Chunk[] {
    return [...this.lines].map(([signed, lines]) => ({
      partition: partitionName(
        signed < 0 ? KINDS.origins : KINDS.identities,
        signed < 0 ? -1 - signed : signed,
        this.bits,
      ),
      claimNumber: 0,
      mapping: this.mappingId,
      rows: lines.length,
      data: lines.join(''),
    }));
  }
}

export function partitioned(rows: Row[], mappingId: string, mapping: Mapping, bits: number): Chunk[] {
  const partitioner = new Partitioner(mappingId, mapping, bits);
  for (const row of rows) partitioner.add(row);
  return partitioner.chunks();
}

export function eventChunk(rows: Row[], mappingId: string, claimNumber: number): Chunk {
  return {
    partition: KINDS.events,
    claimNumber,
    mapping: mappingId,
    rows: rows.length,
    data: rows.map(encodeRow).join(''),
  };
}
