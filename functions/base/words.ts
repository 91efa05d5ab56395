import { distance } from 'fastest-levenshtein';

/** A hint that names the candidate nearest to a mistyped word, or lists them when none is near. */
export function didYouMean(word: string, candidates: readonly string[]): string | undefined {
  const gap = (candidate: string): number => distance(word.trim().toLowerCase(), candidate.toLowerCase());
  const [nearest] = candidates.toSorted((a, b) => gap(a) - gap(b));
  if (nearest === undefined) return undefined;
  if (gap(nearest) <= Math.max(2, word.length / 2)) return `Did you mean "${nearest}"?`;
  return `Choose from: ${candidates.slice(0, 30).join(', ')}.`;
}

/** `1,200 keys`. */
export function count(amount: number, singular: string, plural = `${singular}s`): string {
  return `${thousands(amount)} ${amount === 1 ? singular : plural}`;
}

export function thousands(amount: number): string {
  return String(Math.round(amount)).replace(/\B(?=(\d{3})+$)/g, ',');
}
