// The step of a drain or a reset.

import { show } from '../../../base/bytes';
import type { Problem } from '../../../base/reports';
import { type Claimed, type Claims, type Held, nothingClaimed } from '../../../redis/claim/claims';
import type { KeySet } from '../../../redis/claim/key-set';
import type { RedisClient } from '../../../redis/client/client';
import type { Handler } from '../../../redis/types/handler';
import type { Visit } from '../../../redis/types/reader';
import type { Tally } from '../../../rows/tally';
import type { Batch } from '../batch';
import { mapItems, noteSkips, noteUnmapped } from '../match-keys';
import { fewWarnings, type ScanStep, type StepContext } from './step';

/** A group that is at work is always a little behind. */
const USUAL_LAG_MS = 60_000;

interface Claimer {
  client: RedisClient;
  handler: Handler;
  claims: Claims;
  keySet?: KeySet;
}

export function claiming(context: StepContext, { client, handler, claims, keySet }: Claimer, size: number): ScanStep {
  const { mapper } = context;
  const { read, claim } = handler;
  if (!claim) throw new Error(`A job that reads ${context.source.reading} can only copy.`);
  const warn = fewWarnings(context);

  const claimOrRead = async (queue: Visit[]): Promise<Claimed> => {
    if (claim.keys) return claim.keys(claims, queue, size);
    const { items, skips, rest } = await read(client, queue, size);
    return { ...nothingClaimed(), undecided: items, skips, rest };
  };
  const keep = async ({ entries, skips, moved, held }: Claimed, batch: Batch, tally: Tally): Promise<void> => {
    noteSkips(skips, tally);
    tally.moved += moved;
    for (const entry of entries) batch.addLater(mapper, entry);
    for (const stream of held.filter(isStalled)) await warn(stalled(stream));
  };

  return {
    async take(queue, batch, tally) {
      const claimed = await batch.backlog.finishDuring(claimOrRead(queue));
      await keep(claimed, batch, tally);
      if (claim.items && claimed.undecided.length > 0) {
        // Only the client can tell which of these give rows. The others stay in Redis.
        const { items, unmapped } = await mapItems(mapper, { items: claimed.undecided, skips: [] }, tally);
        noteUnmapped(unmapped, tally);
        await keep(await batch.backlog.finishDuring(claim.items(claims, items)), batch, tally);
      }
      if (keySet) {
        const unfinished = new Set(claimed.rest.map(({ key }) => key.name));
        await keySet.unlistEmptied(queue.map(({ key }) => key.name).filter((name) => !unfinished.has(name)));
      }
      return claimed.rest;
    },
  };
}

function isStalled({ taken, id }: Held): boolean {
  return taken === 0 || Number.parseInt(id, 10) < Date.now() - USUAL_LAG_MS;
}

function stalled({ key, group, id }: Held): Problem {
  return {
    message: `The consumer group "${show(group)}" stalls the drain of "${show(key.name)}": it has not read or acknowledged entry ${id}.`,
    hint: 'That entry and all later ones stay in Redis until it has. If the group is no longer used, remove it with XGROUP DESTROY.',
  };
}
