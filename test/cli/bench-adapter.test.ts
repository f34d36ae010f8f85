import { expect, test } from 'vitest';
import { datasetOf, startAdapter } from './bench-adapter.ts';

test.each(['stdio', 'http'])(
  'over %s, sets up and tears down, and answers mistakes with their codes',
  async (transport) => {
    const adapter = await startAdapter(transport);
    const { send, call } = adapter;
    const setUp = (dataset, more) => call('setup', { run_id: 'a', datasets: { t: dataset }, ...more });
    expect(await call('rpc.methods')).toEqual({
      jsonrpc: '2.0',
      id: 7,
      result: ['setup', 'teardown', 'metrics', 'rpc.methods'],
    });
    for (const [ask, code, reason] of [
      [() => send('{'), -32700, 'not JSON'],
      [() => send('[]'), -32600, 'jsonrpc'],
      [() => send(`"${'x'.repeat(2 ** 24)}"`), -32600, '16 MiB'],
      [() => call('constructor'), -32601, 'setup'],
      [() => call('metrics', { run_id: 'a' }), -32602, 'setup first'],
      [() => call('teardown', {}), -32602, 'run_id'],
      [() => setUp({}), -32602, 'fields'],
      [() => setUp(datasetOf({ id: 'Int128' })), -32602, 'Int128'],
      [() => setUp(datasetOf({ 'a b': 'Int8' })), -32602, 'letters'],
      [() => setUp(datasetOf({ id: 'Int8' }, { primary_key_columns: ['key'] })), -32602, '"key"'],
      [() => setUp(datasetOf({ id: 'Int8' }), { etl_sink_type: 'hive' }), -32602, 'adbc'],
    ])
      expect((await ask()).error).toEqual({ code, message: expect.stringContaining(reason) });
    const batch = [
      { jsonrpc: '2.0', method: 'rpc.methods' },
      { jsonrpc: '2.0', id: 'x', method: 'teardown', params: { run_id: 'a' } },
    ];
    expect(await send(JSON.stringify(batch))).toEqual([{ jsonrpc: '2.0', id: 'x', result: { ok: true } }]);

    const [item] = datasetOf({ item: 'Float32' }).schema.fields;
    const dataset = datasetOf({
      Id: 'Int8',
      at: { Timestamp: ['Millisecond', null] },
      v: { FixedSizeList: [item, 2] },
      s: { Struct: [item] },
    });
    const { url, authorization_header: authorization } = (await setUp(dataset)).result.endpoints[
      'spice.http.v1.queries'
    ];
    const describe = (headers) => fetch(url.replace('queries', 'sql'), { method: 'POST', body: 'DESCRIBE t', headers });
    expect((await describe()).status).toBe(401);
    expect((await (await describe({ authorization })).json()).map((row) => row.column_name)).toEqual([
      'Id',
      'at',
      'v',
      's',
    ]);
    expect((await setUp(dataset)).error.message).toContain('already');
    for (const run_id of 'bcd') await setUp(dataset, { run_id });
    expect((await setUp(dataset, { run_id: 'e' })).error.code).toBe(-32603);
    await call('teardown', { run_id: 'a' });
    await expect(describe()).rejects.toThrow('fetch failed');

    if (adapter.url)
      expect((await fetch(adapter.url, { method: 'POST', headers: { origin: 'http://page.test' } })).status).toBe(403);
    else adapter.child.stdin.end();
    const { code, stderr } = await (adapter.url ? adapter.stop() : adapter.ended);
    expect(code).toBe(0);
    expect(stderr).not.toContain(authorization.slice(7));
  },
);
