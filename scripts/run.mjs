// Runs a TypeScript file of this project: node scripts/run.mjs FILE [ARGS]
import { basename } from 'node:path';
import { pathToFileURL } from 'node:url';
import { bundle, ROOT } from './bundle.mjs';

const [entry] = process.argv.splice(2, 1);
const outfile = `${ROOT}.cache/${basename(entry, '.ts')}.mjs`;
await bundle(entry, outfile, { format: 'esm', packages: 'external' });
await import(pathToFileURL(outfile));
