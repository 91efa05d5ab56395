import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));

/** One CommonJS file with all that it imports. Gives the paths of its inputs. */
export async function bundle(entry, outfile, options = {}) {
  const { metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: [entry],
    outfile,
    bundle: true,
    platform: 'node',
    target: 'node20',
    format: 'cjs',
    mainFields: ['module', 'main'],
    loader: { '.lua': 'text', '.sql': 'text' },
    // The first three are optional native speed-ups that pg and ws can do without.
    external: ['pg-native', 'bufferutil', 'utf-8-validate', 'aws-cdk-lib', 'constructs'],
    // Node 20 has no navigator, and without one pg touches Response, which loads all of fetch for nothing.
    define: { navigator: '{"userAgent":"Node.js"}' },
    metafile: true,
    logLevel: 'warning',
    ...options,
  });
  return Object.keys(metafile.inputs);
}
