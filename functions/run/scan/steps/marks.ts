// Lets a copy of events go on from the last item that it copied of each list or stream.

import { isDeepStrictEqual } from 'node:util';
import { type Bytes, toBuffer } from '../../../base/bytes';
import { groupBy } from '../../../base/collections';
import type { Item } from '../../../mapping/items';
import { followsStream } from '../../../mapping/source';
import {
  forgetStreams,
  knownStreams,
  type MarkMove,
  readMarks,
  readMemos,
  type StreamMemo,
} from '../../../postgres/state/marks';
import { readRun } from '../../../postgres/state/runs';
import type { RedisClient } from '../../../redis/client/client';
import { KEYS_PER_STEP, type Visit } from '../../../redis/types/reader';
import { isBefore, landmarkOf, StreamInspector } from '../../../redis/types/stream-facts';
import type { RunContext } from '../../context';
import type { Batch } from '../batch';
import { markScope } from '../stage';
import { fewWarnings, type StepContext } from './step';
import { reconcile } from './stream-history';

export class Marks {
  /** For the keys of this step that the batch has not moved yet. */
  private starts = new Map<Bytes, Partial<MarkMove>>();
  private readonly inspector: StreamInspector;
  private readonly warn: ReturnType<typeof fewWarnings>;

  constructor(
    private readonly context: StepContext,
    private readonly client: RedisClient,
  ) {
    this.inspector = new StreamInspector(client);
    this.warn = fewWarnings(context);
  }

  /** The queue, with the keys of the next step set to go on from their marks. */
  async resume(queue: Visit[], batch: Batch): Promise<Visit[]> {
    const { session, source } = this.context;
    const next = queue.slice(0, KEYS_PER_STEP);
    const keys = next.map(({ key }) => key.name).filter((key) => !batch.marks.has(key));
    const stored = await readMarks(session.db, markScope(this.context), keys);
    this.starts = new Map(keys.map((key, at) => [key, { from: stored[at], to: stored[at] }]));
    if (followsStream(source) && keys.length > 0) await this.checkStreams(keys, stored, batch);
    const resumed = next.map((visit): Visit => {
      const { from, to: after } = batch.marks.get(visit.key.name) ?? this.starts.get(visit.key.name) ?? {};
      // A stream that was made anew has another end.
      const restarted = followsStream(source) && from && after && isBefore(after, from);
      return { ...visit, after, until: restarted && this.starts.has(visit.key.name) ? undefined : visit.until };
    });
    return resumed.concat(queue.slice(next.length));
  }

  /** Moves the marks past these items. */
  pass(items: Item[], batch: Batch): void {
    for (const [key, own] of groupBy(items, (item) => item.key.name)) {
      const { from, memo } = batch.marks.get(key) ?? this.starts.get(key) ?? {};
      const { element: to, value } = own[own.length - 1];
      const moved = memo && {
        ...memo,
        mark: to,
        digest: landmarkOf([to, value as Bytes[]]).digest,
        passed: memo.passed + own.length,
      };
      batch.marks.set(key, { from, to, memo: moved });
    }
  }

  private async checkStreams(keys: Bytes[], marks: (string | undefined)[], batch: Batch): Promise<void> {
    const { session, run } = this.context;
    const stored = await readMemos(session.db, run.job, keys);
    const memos = stored.map((memo, at) =>
      !memo || memo.mark === marks[at] ? memo : { ...memo, digest: undefined, counted: undefined },
    );
    const marked = await this.inspector.digests(keys, marks);
    const found = await this.inspector.facts(keys, (at) => marks[at] !== undefined && marked[at] === undefined);
    const isFirstStill = (at: number): boolean => found[at]?.first?.id === memos[at]?.first?.id;
    const firsts = await this.inspector.digests(
      keys,
      memos.map((memo, at) => (isFirstStill(at) ? undefined : memo?.first?.id)),
    );
    for (const [at, key] of keys.entries()) {
      const [facts, from] = [found[at], marks[at]];
      if (!facts) continue;
      const now = { first: isFirstStill(at) ? facts.first?.digest : firsts[at], marked: marked[at] };
      const onReplica = Boolean(this.client.settings.readReplicas);
      const outcome = reconcile({ key, mark: from, memo: memos[at], facts, now, onReplica });
      if (outcome.warning) await this.warn(outcome.warning);
      const memo: StreamMemo = JSON.parse(JSON.stringify({ key: toBuffer(key).toString('base64'), ...outcome.memo }));
      const move = { from, to: memo.mark, memo };
      this.starts.set(key, move);
      if (!isDeepStrictEqual(memo, stored[at]) || move.to !== from) batch.marks.set(key, move);
    }
  }
}

/** Call it when the scan is over. It asks Redis about each stream, since a scan may miss one that is there. */
export async function forgetDeletedStreams(context: RunContext, client: RedisClient): Promise<void> {
  const { session, run, source } = context;
  if (!followsStream(source)) return;
  const inspector = new StreamInspector(client);
  for await (const keys of knownStreams(session.db, run.job, KEYS_PER_STEP)) {
    const found = await inspector.facts(keys, (_, isEmpty) => isEmpty);
    const gone = keys.filter((_, at) => !found[at]);
    if (gone.length > 0) {
      await session.db.transaction(context.lock('shared'), async (tx) => {
        // After the seal, a later run may have found a new stream under one of these names.
        if ((await readRun(tx, run.id)).phase === 'scan') await forgetStreams(tx, run.job, gone);
      });
    }
    if (context.mustStop) return;
  }
}
