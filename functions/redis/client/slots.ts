import type { Bytes } from '../../base/bytes';

const SLOT_COUNT = 16384;

const CRC16 = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 8;
  for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0);
  return crc;
});

export function slotOf(key: Bytes): number {
  const open = key.indexOf('{');
  const close = open < 0 ? -1 : key.indexOf('}', open);
  const [start, end] = close > open + 1 ? [open + 1, close] : [0, key.length];
  let crc = 0;
  for (let at = start; at < end; at++) crc = ((crc << 8) ^ CRC16[(crc >> 8) ^ key.charCodeAt(at)]) & 0xffff;
  return crc % SLOT_COUNT;
}

/** Both ends of a range count. This runs whenever the topology is read, and `flatMap` is many times slower. */
export function slotsIn(ranges: readonly number[][]): number[] {
  const slots: number[] = [];
  for (const [from, to] of ranges) for (let slot = from; slot <= to; slot++) slots.push(slot);
  return slots;
}

const tags = new Map<number, string>();
let tried = 0;

/** The lowest base-36 number that hashes to `slot`. It is in journals' names, so it must never change. */
export function tagOf(slot: number): string {
  while (!tags.has(slot)) {
    const tag = (tried++).toString(36);
    if (!tags.has(slotOf(tag))) tags.set(slotOf(tag), tag);
  }
  return tags.get(slot) as string;
}
