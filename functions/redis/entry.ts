// A journal entry, version 1: five MessagePack values in a row, as lua/journal.lua writes them. They are the
// version, the claim's number as text, and three lists of one length: keys, elements (empty for strings) and values.
import type { Bytes } from '../base/bytes';
import { SluiceError } from '../base/errors';
import type { RawItem } from '../job/items';

const ENTRY_VERSION = 1;

export interface EntryContents {
  number: number;
  items: RawItem[];
}

type Packed = number | Bytes | Packed[];

/** Undefined if the bytes are not an entry. */
export function decodeEntry(data: Bytes): EntryContents | undefined {
  const version = data.charCodeAt(0);
  if (version > ENTRY_VERSION && version < 32) {
    throw new SluiceError(`A journal entry has version ${version}, which a later release wrote.`, {
      hint: 'Upgrade redis-sluice. The entry stays in Redis until then.',
    });
  }
  try {
    const [, number, keys, elements, values] = unpack(data) as [number, Bytes, Bytes[], Bytes[], RawItem['value'][]];
    if (version !== ENTRY_VERSION || !/^\d+$/.test(number) || keys.length !== values.length) return undefined;
    return {
      number: Number(number),
      items: keys.map((key, at) => ({ key, element: elements[at] ?? '', value: values[at] })),
    };
  } catch {
    return undefined;
  }
}

/** Only what the scripts write. A general decoder would read the strings as UTF-8, and damage binary keys. */
function unpack(data: Bytes): Packed[] {
  let at = 0;
  const take = (length: number): Bytes => {
    if (at + length > data.length) throw new RangeError('The entry is cut short.');
    at += length;
    return data.slice(at - length, at);
  };
  const unsigned = (bytes: number): number => [...take(bytes)].reduce((sum, byte) => sum * 256 + byte.charCodeAt(0), 0);
  const list = (length: number): Packed[] => {
    const items: Packed[] = [];
    while (items.length < length) items.push(next());
    return items;
  };
  const next = (): Packed => {
    const tag = take(1).charCodeAt(0);
    if (tag < 0x80) return tag;
    if (tag >= 0xa0 && tag <= 0xbf) return take(tag - 0xa0);
    if (tag >= 0x90 && tag <= 0x9f) return list(tag - 0x90);
    if (tag >= 0xd9 && tag <= 0xdb) return take(unsigned(2 ** (tag - 0xd9)));
    if (tag === 0xdc || tag === 0xdd) return list(unsigned(tag === 0xdc ? 2 : 4));
    throw new RangeError(`Unexpected tag ${tag}.`);
  };
  const values = list(5);
  if (at < data.length) throw new RangeError('The entry has bytes left over.');
  return values;
}
