import { join } from 'node:path';
import { expect, test } from 'vitest';
import { datasetOf, startAdapter } from '../cli/bench-adapter.ts';
import { INSTALL_TIME, python, run } from '../support/clients.ts';
import { eventually } from '../support/runtime.ts';

test("SpiceBench's life cycle, with ADBC ingesting while other clients query", { timeout: INSTALL_TIME }, async () => {
  const { call } = await startAdapter('stdio');
  const types = {
    id: 'Int64',
    note: 'Utf8View',
    price: { Decimal128: [15, 2] },
    day: 'Date32',
    __created_at: { Timestamp: ['Microsecond', 'UTC'] },
  };
  const orders = datasetOf(types, { primary_key_columns: ['id'], time_column: '__created_at', partition_columns: [] });
  const { result } = await call('setup', { run_id: 'run', metadata: {}, datasets: { orders }, etl_sink_type: 'adbc' });
  expect(result.driver).toBe('flightsql');

  const env = { ...process.env, no_grpc_proxy: '127.0.0.1' };
  const { stdout } = await run(
    python(),
    [join(import.meta.dirname, 'bench_adapter.py'), JSON.stringify(result.db_kwargs)],
    { env },
  );
  const seen = JSON.parse(stdout);
  expect(seen.length).toBeGreaterThan(1);
  expect(seen.filter((count) => count % 1000 !== 0)).toEqual([]);

  const { url, authorization_header: authorization } = result.endpoints['spice.http.v1.queries'];
  const ask = async (path, init) => (await fetch(url + path, { headers: { authorization }, ...init })).json();
  const { query_id } = await ask('', {
    method: 'POST',
    body: JSON.stringify({ sql: 'SELECT count(*) AS n, sum(price) AS total FROM orders' }),
  });
  await eventually(async () =>
    expect((await ask(`/${query_id}/results/chunks/0`)).data_array).toEqual([{ n: 19_000, total: 20_000 }]),
  );

  const { resource, ingestion } = (await call('metrics', { run_id: 'run' })).result;
  expect(ingestion.rows_ingested).toBe(22_000);
  expect(Math.min(ingestion.rows_per_sec, resource.cpu_usage_percent, resource.memory_usage_bytes)).toBeGreaterThan(0);
  expect((await call('teardown', { run_id: 'run' })).result).toEqual({ ok: true });
  await expect(ask('')).rejects.toThrow('fetch failed');
});
