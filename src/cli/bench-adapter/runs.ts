import { randomBytes } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startRuntime } from '../../runtime/runtime.ts';
import { CODES, type Methods, RpcError } from './json-rpc.ts';
import { datasetsOf } from './tables.ts';

const MAX_RUNS = 4;
/** The unit in which the system counts what a process reads from and writes to disk. */
const BLOCK_BYTES = 512;

interface Run {
  readonly connection: object;
  metrics(): object;
  stop(): Promise<void>;
}

async function startRun(datasets: readonly object[], host: string): Promise<Run> {
  const folder = await mkdtemp(join(tmpdir(), 'spice-bench-'));
  const key = randomBytes(24).toString('hex');
  const remove = () => rm(folder, { recursive: true, force: true });
  const auth = { 'api-key': { keys: [`${key}:rw`] } };
  const pod = { version: 'v1', kind: 'Spicepod', name: 'spicebench', runtime: { auth }, datasets };
  const writeLog = (line: string) => process.stderr.write(`${line}\n`);
  const runtime = await writeFile(join(folder, 'spicepod.yaml'), JSON.stringify(pod))
    .then(() => startRuntime({ spicepod: folder, http: `${host}:0`, flight: `${host}:0`, writeLog }))
    .catch((error) => remove().then(() => Promise.reject(error)));
  const stop = () => runtime.stop().finally(remove);
  const { backend, addresses } = runtime;
  await runtime.attempted;
  const failed = backend.datasets().find(({ error }) => error);
  if (failed) await stop().then(() => Promise.reject(new Error(`${failed.name}: ${failed.error?.message}`)));

  const before = process.resourceUsage();
  let rows = 0;
  let scraped = { rows: 0, at: performance.now() };
  backend.telemetry.tracer.listen(({ labels }) => {
    rows += Number(labels.rows_affected ?? 0);
  });
  function metrics(): object {
    const usage = process.resourceUsage();
    const earlier = scraped;
    const since = (name: keyof typeof usage): number => usage[name] - before[name];
    scraped = { rows, at: performance.now() };
    return {
      resource: {
        // Despite its name, SpiceBench reads this as the CPU seconds so far.
        cpu_usage_percent: (since('userCPUTime') + since('systemCPUTime')) / 1e6,
        memory_usage_bytes: process.memoryUsage.rss(),
        disk_read_bytes: since('fsRead') * BLOCK_BYTES,
        disk_write_bytes: since('fsWrite') * BLOCK_BYTES,
        num_compute_nodes: 1,
      },
      ingestion: { rows_ingested: rows, rows_per_sec: ((rows - earlier.rows) * 1000) / (scraped.at - earlier.at) },
    };
  }
  const queries = { url: `http://${addresses.http}/v1/queries`, authorization_header: `Bearer ${key}` };
  const connection = {
    driver: 'flightsql',
    db_kwargs: { uri: `grpc://${addresses.flight}`, username: 'spicebench', password: key },
    endpoints: { 'spice.http.v1.queries': queries },
  };
  return { connection, metrics, stop };
}

function idOf({ run_id: id }: Record<string, unknown>): string {
  if (typeof id === 'string' && id !== '') return id;
  throw new RpcError(CODES.params, "'run_id' must be a text.");
}

/** SpiceBench's methods. Each run is a runtime in this process, whose ports are on `host`. */
export function benchRuns(host: string): { methods: Methods; close(): Promise<unknown> } {
  const runs = new Map<string, Promise<Run>>();
  async function tearDown(id: string): Promise<void> {
    const run = runs.get(id);
    runs.delete(id);
    await (await run?.catch(() => undefined))?.stop();
  }
  const methods: Methods = {
    async setup(params) {
      const id = idOf(params);
      const datasets = datasetsOf(params.datasets);
      if ((params.etl_sink_type ?? 'adbc') !== 'adbc')
        throw new RpcError(CODES.params, "Rows are only taken over ADBC. Use the etl_sink_type 'adbc'.");
      if (runs.has(id)) throw new RpcError(CODES.params, 'This run is set up already. Tear it down first.');
      if (runs.size >= MAX_RUNS) throw new Error(`${MAX_RUNS} runs are set up, which is the limit. Tear one down.`);
      const run = startRun(datasets, host);
      runs.set(id, run);
      run.catch(() => runs.delete(id));
      return (await run).connection;
    },
    // SpiceBench also tears down a run whose setup failed.
    teardown: (params) => tearDown(idOf(params)).then(() => ({ ok: true })),
    async metrics(params) {
      const run = await runs.get(idOf(params));
      if (!run) throw new RpcError(CODES.params, "No run has this 'run_id'. Call setup first.");
      return run.metrics();
    },
    'rpc.methods': () => Object.keys(methods),
  };
  return { methods, close: () => Promise.all([...runs.keys()].map(tearDown)) };
}
