// What one stage transaction stores.
import { type Bytes, show } from '../base/bytes';
import { sum } from '../base/collections';
import { type Item, itemBytes, type RawItem, SKIP_REASONS } from '../job/items';
import type { Mapping } from '../job/mapping';
import { type Chunk, eventChunk, Partitioner } from '../job/partitions';
import { isRow, type RowMapper, type Unmapped } from '../job/row-mapper';
import { type Row, RowSums } from '../job/rows';
import type { MarkMove } from '../postgres/marks';
import type { Sighting } from '../postgres/prune';
import type { NewReject } from '../postgres/rejects';
import type { EntryName } from '../redis/journal';

export class Batch {
  readonly entries: (EntryName & { number: number })[] = [];
  readonly rejects: NewReject[] = [];
  readonly marks = new Map<Bytes, MarkMove>();
  readonly seen: Record<Sighting, string[]> = { row: [], key: [] };
  /** Items taken or copied. */
  taken = 0;
  private otherBytes = 0;
  private readonly events: Chunk[] = [];
  private readonly byMapping = new Map<string, { partitioner: Partitioner; sums?: RowSums }>();

  constructor(private readonly bits: number) {}

  get bytes(): number {
    return this.otherBytes + sum([...this.byMapping.values()].map(({ partitioner }) => partitioner.bytes));
  }

  /** The items are out of Redis, so whatever gives no row is rejected. */
  async addClaimed(mappingId: string, mapper: RowMapper, items: Item[], claimNumber: number): Promise<void> {
    const results = await mapper.map(items, claimNumber);
    const rows: Row[] = [];
    for (let at = 0; at < results.length; at++) {
      const result = results[at];
      if (isRow(result)) rows.push(result);
      else this.rejectItem(mappingId, { ...items[at], key: items[at].key.name }, result.miss, reasonOf(result));
    }
    this.addRows(mappingId, mapper.mapping, rows, claimNumber);
  }

  addRows(mappingId: string, mapping: Mapping, rows: Row[], claimNumber = 0): void {
    if (rows.length === 0) return;
    this.taken += rows.length;
    if (mapping.events) {
      const chunk = eventChunk(rows, mappingId, claimNumber);
      this.events.push(chunk);
      this.otherBytes += chunk.data.length;
      return;
    }
    let own = this.byMapping.get(mappingId);
    if (!own) {
      // Summing at once pays only where identities repeat, and is bounded only where the values are numbers.
      const repeats = mapping.job.mode !== 'copy' && new Set(rows.map(({ identity }) => identity)).size < rows.length;
      const summable = mapping.values.every(({ merge }) => merge === 'add');
      own = {
        partitioner: new Partitioner(mappingId, mapping, this.bits),
        sums: repeats && summable ? new RowSums(mapping.values) : undefined,
      };
      this.byMapping.set(mappingId, own);
    }
    const into = own.sums ?? own.partitioner;
    for (const row of rows) into.add(row);
  }

  rejectItem(mappingId: string | undefined, item: RawItem, code: string, reason: string): void {
    const value = show([item.value].flat().join(' '), 1000);
    this.taken++;
    this.otherBytes += item.key.length + itemBytes(item);
    this.rejects.push({
      kind: 'item',
      mapping: mappingId,
      payload: JSON.stringify([item.key, item.element, item.value]),
      shown: { key: show(item.key), ...(item.element && { element: show(item.element) }), value },
      code,
      reason,
    });
  }

  /** Call it once, when the batch is complete. */
  chunks(): Chunk[] {
    const partitions = [...this.byMapping.values()].flatMap(({ partitioner, sums }) => {
      for (const row of sums?.rows() ?? []) partitioner.add(row);
      return partitioner.chunks();
    });
    return partitions.concat(this.events);
  }
}

export function rejectedItem(payload: Bytes): RawItem {
  const [key, element, value] = JSON.parse(payload);
  return { key, element, value };
}

export function reasonOf({ miss, column }: { miss: Unmapped['miss'] | 'excluded'; column?: string }): string {
  const fact = miss in SKIP_REASONS ? SKIP_REASONS[miss as keyof typeof SKIP_REASONS] : 'it does not match the job';
  return `Cannot be mapped${column ? ` to column "${column}"` : ''}: ${fact}.`;
}
