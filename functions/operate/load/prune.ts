// Removes from Redis what the table lacks.

import type { Bytes } from '../../base/bytes';
import { type Fit, partColumns } from '../../mapping/mapping';
import { isSkippedZero, type Row } from '../../mapping/row';
import { Unmapper } from '../../mapping/rows-to-items';
import type { Database } from '../../postgres/client/database';
import { lackingRows, readRows } from '../../postgres/table/read-table';
import type { RedisClient } from '../../redis/client/client';
import { Writer } from '../../redis/load/writer';
import { emptyTally, note, type Tally } from '../../rows/tally';
import { browse } from '../../run/scan/browse';
import type { BrowsingSession, Session } from '../../run/session';

/** Only what a run would copy is a candidate. What it would skip is not the table's to judge. */
export async function prune(
  session: BrowsingSession & Pick<Session, 'db'>,
  client: RedisClient,
  fit: Fit,
  onlyCount: boolean,
): Promise<Tally['nearMisses']> {
  const { mapping } = fit;
  const byElement = mapping.reading === 'members';
  const writer = await Writer.for(client, mapping, {});
  const spared = await placesOfUnloadableRows(session.db, fit);
  const lacked = emptyTally().nearMisses;
  for await (const { rows, items } of browse(session, client, mapping, emptyTally())) {
    const judged = items.flatMap(({ key, element, value }, at) => {
      const row = rows[0][at];
      // A list stands or goes whole, so its first item speaks for it.
      const passed = mapping.reading === 'list' ? element !== '0' : row && isSkippedZero(row, mapping);
      if (passed || spared.has(placeOf(key.name, byElement ? element : ''))) return [];
      return [{ key: key.name, element, value, identity: byElement ? (row as Row).identity : key.identity }];
    });
    const columns = byElement ? partColumns(mapping) : mapping.keyColumns;
    const lacking = await lackingRows(
      session.db,
      fit,
      columns,
      judged.map(({ identity }) => identity),
    );
    const doomed = lacking.map((at) => judged[at]);
    for (const { key, element } of doomed) note(lacked, key, byElement ? element : undefined);
    if (!onlyCount) await writer.remove(doomed);
  }
  return lacked;
}

/** Such a row's key reads back as another identity, so it seems to have no row, although nothing takes its place. */
async function placesOfUnloadableRows(db: Database, fit: Fit): Promise<Set<Bytes>> {
  const unmapper = new Unmapper(fit.mapping);
  const places = new Set<Bytes>();
  await readRows(db, fit, undefined, async (page) => {
    for (const item of page.map((row) => unmapper.item(row)))
      if ('reason' in item && item.meant) places.add(placeOf(item.meant.key, item.meant.element));
  });
  return places;
}

function placeOf(key: Bytes, element: Bytes): Bytes {
  return `${key.length}:${key}${element}`;
}
