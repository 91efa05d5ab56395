// The step of a copy.

import { parseDuration } from '../../../base/duration';
import { followsStream, keepsMarks } from '../../../mapping/source';
import { expireKeys } from '../../../redis/claim/expire';
import type { RedisClient } from '../../../redis/client/client';
import type { Reader } from '../../../redis/types/reader';
import { mapItems, noteSkips, noteUnmapped } from '../match-keys';
import { Marks } from './marks';
import type { ScanStep, StepContext } from './step';

export function copying(context: StepContext, client: RedisClient, read: Reader, size: number): ScanStep {
  const { mapper, source } = context;
  const { expire, expireOnlyLonger } = source.job;
  const marks = keepsMarks(source) ? new Marks(context, client) : undefined;
  return {
    async take(queue, batch, tally) {
      const piece = await batch.backlog.finishDuring(read(client, (await marks?.resume(queue, batch)) ?? queue, size));
      marks?.pass(piece.items, batch);
      if (followsStream(source)) {
        // The mark moves past these for good, so a skip would lose them.
        noteSkips(piece.skips, tally);
        batch.backlog.add(() => batch.addClaimed(mapper, piece.items));
        return piece.rest;
      }
      const mapped = await mapItems(mapper, piece, tally, batch.seen);
      batch.addCopied(mapper, mapped);
      noteUnmapped(mapped.unmapped, tally);
      if (expire !== undefined) {
        const keys = mapped.items.map(({ key }) => key.name);
        await expireKeys(client, keys, parseDuration(expire) as number, expireOnlyLonger);
      }
      return piece.rest;
    },
  };
}
