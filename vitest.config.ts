import { defineConfig } from 'vitest/config';

export default defineConfig({
  plugins: [
    {
      name: 'text-files',
      transform: (text, id) => (/\.(lua|sql)$/.test(id) ? `export default ${JSON.stringify(text)};` : undefined),
    },
  ],
  test: {
    // Only to end a hang. A slow machine must not fail a test.
    testTimeout: 300_000,
    hookTimeout: 60_000,
    // Tests mostly wait for servers, so a few files run side by side even on two cores.
    maxWorkers: 3,
    projects: [
      {
        extends: true,
        test: { name: 'pg', include: ['test/**/*.test.ts'], globalSetup: 'test/support/global-setup.ts' },
      },
      {
        extends: true,
        // Everything that depends on the driver runs again on Neon's.
        test: {
          name: 'neon',
          include: ['test/{run,faults}/*.test.ts', 'test/postgres/state.test.ts'],
          globalSetup: 'test/support/global-setup.ts',
          env: { TEST_DRIVER: 'neon' },
        },
      },
    ],
  },
});
