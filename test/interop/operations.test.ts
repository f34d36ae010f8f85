import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { expect, onTestFinished, test, vi } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { installedProgram } from '../../scripts/debian.js';
import { checkout, spice } from '../cli/launch.ts';
import { start } from '../refresh/support.ts';
import { ALL_PORTS, FILES, podWith } from '../security/support.ts';
import { INSTALL_TIME, python, run, runPythonTests } from '../support/clients.ts';
import { createProject, eventually } from '../support/runtime.ts';

vi.setConfig({ testTimeout: INSTALL_TIME });

const TRACE = '0123456789abcdef0123456789abcdef';
const CALLER = '0123456789abcdef';
const hex = (base64) => Buffer.from(base64, 'base64').toString('hex');

function project(...contents) {
  const made = createProject(...contents);
  onTestFinished(made.remove);
  return made;
}

async function decode(kind, data) {
  const file = project({}, { data }).path('data');
  return JSON.parse((await run(python(), [join(import.meta.dirname, 'operations/decode.py'), kind, file])).stdout);
}

/** Each of these keeps what it is sent, as `{ path, key, body }`. */
const COLLECTORS = {
  async http(received) {
    const server = createServer(async (request, response) => {
      received.push({ path: request.url, key: request.headers['api-key'], body: await buffer(request) });
      response.end();
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close());
    return `http://127.0.0.1:${server.address().port}`;
  },
  async grpc(received) {
    const server = new Server();
    const same = (bytes) => bytes;
    for (const service of ['metrics.v1.MetricsService', 'trace.v1.TraceService']) {
      const path = `/opentelemetry.proto.collector.${service}/Export`;
      const keep = ({ request, metadata }, done) => {
        received.push({ path, key: metadata.get('api-key')[0], body: request });
        done(null, Buffer.alloc(0));
      };
      server.register(path, keep, same, same, 'unary');
    }
    onTestFinished(() => server.forceShutdown());
    return `127.0.0.1:${await promisify(server.bindAsync.bind(server))('127.0.0.1:0', ServerCredentials.createInsecure())}`;
  },
};

async function afterTwoQueries(runtime) {
  const server = await start(podWith(runtime), FILES, ALL_PORTS);
  await server.rows('FROM people', { traceparent: `00-${TRACE}-${CALLER}-01` });
  await server.sql('SELECT nope');
  return server;
}

test("Prometheus's parser reads the metrics", async () => {
  const { runtime } = await afterTwoQueries({ telemetry: { properties: { note: 'a"b\\c\nd' } } });
  const found = await decode('prometheus', await (await fetch(`http://${runtime.addresses.metrics}/metrics`)).text());
  expect(found.query_executions).toMatchObject({
    type: 'counter',
    samples: [[expect.any(String), {}, 2, null, null, null]],
  });
  expect(found.query_duration_ms.type).toBe('histogram');
  expect(found.target_info.samples[0][1].note).toBe('a"b\\c\nd');
});

test.each(['http', 'grpc'])("OpenTelemetry's decoder reads what is exported over %s", async (transport) => {
  const received = [];
  const endpoint = await COLLECTORS[transport](received);
  const headers = { 'api-key': 'collector-secret' };
  const server = await afterTwoQueries({
    telemetry: { otel_exporter: { endpoint, headers, metrics: ['query_executions', 'query_duration_ms'] } },
    tracing: { otlp_endpoint: endpoint, otlp_headers: headers },
  });
  await server.stop();
  expect(new Set(received.map(({ key }) => key))).toEqual(new Set(['collector-secret']));
  // Joined messages decode as one.
  const sent = (pattern) => Buffer.concat(received.filter(({ path }) => pattern.test(path)).map(({ body }) => body));
  const [{ scopeMetrics }] = (await decode('metrics', sent(/metrics/))).resourceMetrics;
  const [executions, duration] = scopeMetrics[0].metrics;
  expect(executions).toMatchObject({
    name: 'query_executions',
    sum: { isMonotonic: true, dataPoints: [{ asDouble: 2 }] },
  });
  const [{ count, bucketCounts, explicitBounds }] = duration.histogram.dataPoints;
  expect([count, bucketCounts.reduce((sum, each) => sum + Number(each), 0)]).toEqual(['2', 2]);
  expect(bucketCounts).toHaveLength(explicitBounds.length + 1);
  const spans = (await decode('traces', sent(/trace/))).resourceSpans.flatMap(({ scopeSpans }) => scopeSpans[0].spans);
  const [good, bad] = spans.filter(({ name }) => name === 'sql_query');
  expect([hex(good.traceId), hex(good.parentSpanId)]).toEqual([TRACE, CALLER]);
  expect(bad.status).toEqual({ code: 'STATUS_CODE_ERROR', message: expect.stringContaining('nope') });
  expect(spans.map(({ name }) => name)).toContain('acceleration_refresh');
});

test('Zipkin gets spans, and a collector that refuses costs one warning', async () => {
  const received = [];
  const url = await COLLECTORS.http(received);
  const server = await afterTwoQueries({
    tracing: { zipkin_enabled: true, zipkin_endpoint: `${url}/api/v2/spans` },
    // gRPC, to a server that does not speak it.
    telemetry: { otel_exporter: { endpoint: url.replace('http://', ''), push_interval: '20ms' } },
  });
  await eventually(() =>
    expect(received.flatMap(({ body }) => JSON.parse(body))).toContainEqual(
      expect.objectContaining({ traceId: TRACE, parentId: CALLER, name: 'sql_query' }),
    ),
  );
  await server.stop();
  expect(server.logs.filter((line) => line.includes('Cannot send metrics'))).toHaveLength(1);
});

test('the chart and the sidecar manifest fit their schemas', () => runPythonTests('operations/test_deploy'));

test("the sidecar's spicepod is valid", async () => {
  const [configMap] = parseAllDocuments(readFileSync(`${checkout}deploy/sidecar.yaml`, 'utf8'));
  const { directory } = project({}, { ...configMap.toJS().data, '.env': 'API_KEY=some-key\nPG_PASS=some-password' });
  expect(await spice(['validate', directory])).toMatchObject({ code: 0 });
});

test("a secret comes from the system's keyring", async () => {
  await installedProgram('gnome-keyring-daemon');
  const { directory } = project({
    secrets: [{ from: 'keyring', name: 'ring' }],
    datasets: [{ from: 'file:${ring:file}', name: 'people' }],
  });
  // A bus and a keyring of the test's own.
  const script = `
    printf password | gnome-keyring-daemon --unlock --components=secrets > /dev/null
    node "$0" validate 2>&1
    printf people.csv | secret-tool store --label=test service spice_file username spiced target default
    node "$0" validate`;
  const env = { PATH: process.env.PATH, HOME: directory, XDG_RUNTIME_DIR: directory };
  const { stdout } = await run('dbus-run-session', ['sh', '-c', script, `${checkout}bin/spice.js`], {
    cwd: directory,
    env,
  });
  expect(stdout).toMatch(/\$\{ring:file\}.*\n.*is valid/s);
});
