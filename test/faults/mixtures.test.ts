import { expect, test } from 'vitest';
import { world } from '../support';
import { runMixture } from './mixture';
import { WORKLOADS } from './workloads';

test.each(Object.keys(WORKLOADS).map((name, seed) => [name, seed]))(
  'a mixture of faults on %s counts once',
  async (_, seed) => {
    const { faults, differences } = await runMixture(await world(), seed, 3);
    expect(differences).toEqual([]);
    expect(faults).toBeGreaterThan(0);
  },
);
