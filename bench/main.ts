// `npm run bench -- [--chart] [SECTION...]`. Run nothing else on the machine meanwhile.
import { cpus } from 'node:os';
import { goOffline } from '../test/support/offline';
import { World } from '../test/support/world';
import { compare, fdw, profile } from './compare';
import { distance, gentleness } from './conditions';
import { growth, ticks } from './functions';
import { others, shapes } from './others';
import { startPostgres } from './rig';

const SECTIONS: Record<string, (world: World) => Promise<void>> = {
  compare,
  profile,
  fdw,
  growth,
  gentleness,
  distance,
  ticks,
  others,
  shapes,
};
const chosen = process.argv.slice(2).filter((word) => word !== '--chart');
if (chosen.some((name) => !SECTIONS[name])) throw new Error(`The sections are ${Object.keys(SECTIONS).join(', ')}.`);

goOffline();
process.on('SIGINT', () => process.exit(130));
const postgres = await startPostgres();
for (const [at, name] of (chosen.length > 0 ? chosen : Object.keys(SECTIONS)).entries()) {
  const world = await World.create(postgres.port);
  const versions = `Redis ${await world.redis.info('redis_version')}, PostgreSQL ${await world.sql('show server_version')}`;
  if (at === 0) console.log(`${cpus().length} cores of ${cpus()[0].model}, Node ${process.version}, ${versions}`);
  console.log(`\n# ${name}`);
  await SECTIONS[name](world).finally(() => world.stop());
}
await postgres.stop();
