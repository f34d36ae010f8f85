import { postgresConnector } from '../../connectors/postgres/connector.ts';
import { resolveParams } from '../../src/spicepod/params.ts';

/**
 * Follows a table with the runtime's own replication client, and stores nothing. Resolves once the slot exists,
 * to a function that decodes a number of changes.
 */
export async function followWithoutStoring({ from, name, params: written }) {
  const values = Object.fromEntries(Object.entries(written).map(([key, value]) => [key, String(value)]));
  const secrets = { lookup() {}, protect() {}, redact: (text) => text };
  const { values: params } = resolveParams(
    postgresConnector.params,
    { values, locate: () => '' },
    { owner: name, secrets },
  );
  const source = { name, from, path: name, params, metadata: {}, refreshMode: 'changes' };
  const stopping = new AbortController();
  const table = await postgresConnector.open(
    source,
    { engine: {}, log: console, projectDirectory: '.', claims: { all: () => [], hold: async () => () => {} } },
    stopping.signal,
  );
  const steps = table.refresh.feeds.changes.follow({ durable: false, primaryKey: [], signal: stopping.signal });
  // The first step is the load, and the second says that the table is in step with the stream.
  for (let step = 0; step < 2; step++) await steps.next();
  return async (count) => {
    for (let decoded = 0; decoded < count; ) {
      for await (const batch of (await steps.next()).value.rows?.batches ?? []) decoded += batch.length;
    }
    stopping.abort();
    await steps.return();
    await table.close();
  };
}
