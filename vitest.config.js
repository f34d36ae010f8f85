import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    testTimeout: 60_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
    // Loading the runtime anew for each file would add minutes.
    isolate: false,
    globalSetup: ['test/support/build.ts'],
    // The launchers size the thread pool; tests start the runtime without them.
    env: { AWS_EC2_METADATA_DISABLED: 'true', UV_THREADPOOL_SIZE: '32' },
    projects: [
      { extends: true, test: { name: 'main', include: ['test/**/*.test.ts'], exclude: ['test/interop/**'] } },
      {
        extends: true,
        test: {
          name: 'interop',
          include: ['test/interop/**/*.test.ts'],
          exclude: ['**/.venv/**', 'test/interop/{spark,extra}/**'],
        },
      },
      { extends: true, test: { name: 'extra', include: ['test/interop/extra/*.test.ts'] } },
      { extends: true, test: { name: 'spark', include: ['test/interop/spark/*.test.ts'] } },
    ],
  },
});
