import { Access } from '../../src/auth/access.ts';
import { Metrics } from '../../src/telemetry/metrics.ts';

/** Just enough of a runtime to put a server in front of a scripted query service. */
export const scriptedBackend = (queries, write) => ({
  queries: () => queries,
  access: new Access({ apiKeys: undefined, allowedOrigins: [] }),
  telemetry: { metrics: new Metrics() },
  log: { debug: write, warn: write, error: write },
});
