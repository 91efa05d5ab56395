// `npm run soak -- [FAULTS] [FIRST_SEED]`: mixtures of faults on every workload, until so many have struck.
import { goOffline } from '../support/offline';
import { PostgresServer } from '../support/postgres';
import { World } from '../support/world';
import { runMixture } from './mixture';

const ROUNDS = 8;
const SIDE_BY_SIDE = 3;
const [wanted = 1000, firstSeed = 1000] = process.argv.slice(2).map(Number);

goOffline();
process.on('SIGINT', () => process.exit(130));
const postgres = await PostgresServer.start();
let [seeds, struck, failures] = [firstSeed, 0, 0];
const soak = async (): Promise<void> => {
  while (struck < wanted) {
    const seed = seeds++;
    const driver = seed % 3 === 0 ? 'neon' : 'pg';
    const world = await World.create(postgres.port, driver);
    const { workload, faults, differences } = await runMixture(world, seed, ROUNDS).finally(() => world.stop());
    struck += faults;
    if (differences.length > 0) failures++;
    console.log(
      `seed ${seed}, ${workload} on ${driver}, ${faults} faults: ${differences.join('; ') || 'stored equals counted'}`,
    );
  }
};
await Promise.all(Array.from({ length: SIDE_BY_SIDE }, soak));
await postgres.stop();
console.log(`${struck} faults in ${seeds - firstSeed} mixtures, of which ${failures} went wrong.`);
process.exitCode = failures > 0 ? 1 : 0;
