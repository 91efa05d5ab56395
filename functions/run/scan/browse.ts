import { JobMapper } from '../../mapping/job-mapper';
import type { JobMapping } from '../../mapping/mapping';
import { sourceOf } from '../../mapping/source';
import type { RedisClient } from '../../redis/client/client';
import type { Pager } from '../../redis/scan/pages';
import { readerFor } from '../../redis/types';
import type { Tally } from '../../rows/tally';
import type { BrowsingSession } from '../session';
import { type MappedItems, mapItems, noteUnmapped } from './match-keys';
import { ShardPosition } from './shard-position';
import { cutShards, keyspacesOf, pagerFor } from './shards';

/** All that a job sees in Redis, a step at a time, outside any run. It takes nothing and stores nothing. */
export async function* browse(
  session: BrowsingSession,
  client: RedisClient,
  mapping: JobMapping,
  tally: Tally,
): AsyncGenerator<MappedItems & { done: boolean }> {
  const [mapper, read] = [new JobMapper(mapping, session.matching), readerFor(sourceOf(mapping))];
  const { pageSize } = session.tuning;
  const keyspaces = keyspacesOf(client, mapping.job);
  for (const keyspace of keyspaces) {
    const [{ spec }] = await cutShards(keyspace, mapping.job, { shards: 1, opaque: true });
    const position = new ShardPosition(pagerFor(client, mapping.job, spec) as Pager, mapper, pageSize);
    while (!position.done) {
      await position.refill(tally);
      const piece = await read(client, position.queue, pageSize);
      const mapped = await mapItems(mapper, piece, tally);
      noteUnmapped(mapped.unmapped, tally);
      position.queue = piece.rest;
      yield { ...mapped, done: position.done && keyspace === keyspaces.at(-1) };
    }
  }
}
