export function slices<T>(items: readonly T[], size: number): T[][] {
  const result: T[][] = [];
  for (let start = 0; start < items.length; start += size) result.push(items.slice(start, start + size));
  return result;
}

/** Cuts `items` into slices that weigh at most `limit`. An item that weighs more gets a slice to itself. */
export function slicesByWeight<T>(items: readonly T[], limit: number, weigh: (item: T) => number): T[][] {
  const result: T[][] = [];
  let weight = Number.POSITIVE_INFINITY;
  for (const item of items) {
    weight += weigh(item);
    if (weight > limit) {
      result.push([]);
      weight = weigh(item);
    }
    result[result.length - 1].push(item);
  }
  return result;
}

export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/** `[a, b, c, d]` as `[[a, b], [c, d]]`. */
export function pairs<T>(flat: readonly T[]): [T, T][] {
  return slices(flat, 2) as [T, T][];
}

export function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}

/** Like Promise.all, but nothing is still running when it throws. */
export async function allFinished<T>(promises: Promise<T>[]): Promise<T[]> {
  const results = await Promise.allSettled(promises);
  return results.map((result) => {
    if (result.status === 'rejected') throw result.reason;
    return result.value;
  });
}

/** For a promise that is awaited later: its failure must not count as unhandled meanwhile. */
export function inBackground<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}
