import { build } from 'esbuild';

await build({
  entryPoints: ['cli/main.ts'],
  outfile: 'dist/sluice.cjs',
  bundle: true,
  platform: 'node',
  target: 'node20',
  format: 'cjs',
  loader: { '.lua': 'text', '.sql': 'text' },
  external: ['pg-native', 'bufferutil', 'utf-8-validate'],
  banner: { js: '#!/usr/bin/env node' },
});
