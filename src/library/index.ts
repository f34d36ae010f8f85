// The package's entry point: a runtime inside your own process.
import { Readable } from 'node:stream';
import { type RecordBatch, RecordBatchReader, type Table, tableFromIPC } from 'apache-arrow';
import { ANYONE } from '../auth/access.ts';
import { SpiceError, throwIfAborted } from '../contracts/errors.ts';
import type { ResultFormat } from '../contracts/format.ts';
import { arrowStreamFormat } from '../encoding/arrow/stream-format.ts';
import { startRuntime } from '../runtime/runtime.ts';
import { newTrace } from '../telemetry/trace-context.ts';
import type {
  QueryOptions,
  ScalarFunction,
  Spice,
  StartOptions,
  TableFunction,
  TypeName,
  UserFunction,
} from './api.ts';
import { programFunctions } from './functions.ts';
import { parametersOf } from './parameters.ts';
import { addRows, packedFormat } from './rows.ts';

export { type ErrorKind, SpiceError } from '../contracts/errors.ts';
export type * from './api.ts';

const READY_POLL_MS = 10;

/** These two only check that `call` fits the declared types. */
export const scalarFunction = <const Args extends readonly TypeName[], const Returns extends TypeName>(
  definition: ScalarFunction<Args, Returns>,
): UserFunction => definition;

export const tableFunction = <
  const Args extends readonly TypeName[],
  const Of extends Readonly<Record<string, TypeName>>,
>(
  definition: TableFunction<Args, Of>,
): UserFunction => definition;

/** Starts a runtime. Unless told otherwise it opens no port, and resolves once every dataset has loaded. */
export async function start(options: StartOptions = {}): Promise<Spice> {
  const {
    spicepod = '.',
    http = false,
    flight = false,
    pg,
    metrics,
    watch,
    verbose,
    logFormat,
    waitForReady = true,
  } = options;
  const overrides = Object.entries(options.runtime ?? {}).map(([key, value]) => `${key}=${value}`);
  const writeLog = options.log ?? ((line: string) => void process.stderr.write(`${line}\n`));
  const runtime = await startRuntime({
    spicepod,
    http,
    flight,
    pg,
    metrics,
    watch,
    verbose,
    logFormat,
    overrides,
    functions: programFunctions(options.functions ?? []),
    writeLog,
  });
  const { backend } = runtime;

  function execute(sql: string, format: ResultFormat, { parameters, signal, cacheControl, after }: QueryOptions = {}) {
    if (backend.phase !== 'serving') throw new SpiceError('not_ready', 'The runtime has been stopped.');
    throwIfAborted(signal);
    const request = { sql, parameters: parametersOf(parameters), cacheControl, after };
    const queries = backend.queries({ caller: ANYONE, protocol: 'library', trace: newTrace() });
    return queries.execute(request, format, signal ? { signal } : new AbortController());
  }

  async function* encoded(sql: string, given?: QueryOptions) {
    const leaving = new AbortController();
    const signal = given?.signal ? AbortSignal.any([given.signal, leaving.signal]) : leaving.signal;
    try {
      const { parts, rest } = await execute(sql, arrowStreamFormat, { ...given, signal });
      // Copies, so that a caller who changes a result does not change the cache.
      for (const source of [parts, rest ?? []]) for await (const part of source) yield new Uint8Array(part);
    } finally {
      leaving.abort();
    }
  }

  const spice: Spice = {
    addresses: runtime.addresses,
    async rows<Row>(sql: string, given?: QueryOptions) {
      const { schema, parts, rest } = await execute(sql, packedFormat, given);
      const rows: Row[] = [];
      for (const part of parts) addRows(rows, schema, part);
      if (rest) for await (const part of rest) addRows(rows, schema, part);
      return rows;
    },
    async arrow(sql, given): Promise<Table> {
      return tableFromIPC(await Readable.from(encoded(sql, given)).toArray());
    },
    async *batches(sql, given): AsyncGenerator<RecordBatch> {
      let schema: Uint8Array | undefined;
      for await (const part of encoded(sql, given)) {
        if (schema)
          yield* RecordBatchReader.from([schema, part])
            .readAll()
            .filter(({ numRows }) => numRows > 0);
        schema ??= part;
      }
    },
    datasets: () =>
      backend.datasets().map(({ name, status, error, rowCount, lastRefresh }) => ({
        name,
        status,
        error: error?.message,
        rowCount,
        lastRefresh,
      })),
    isReady: () => backend.isReady(),
    async refresh(name) {
      await backend.refresh(name, {});
      const report = () => backend.datasets().find((each) => each.name.toLowerCase() === name.toLowerCase());
      while (report()?.status === 'Refreshing') await new Promise((resolve) => setTimeout(resolve, READY_POLL_MS));
      const failure = report()?.error;
      if (failure) throw new SpiceError(failure.kind, failure.message);
    },
    reload: runtime.reload,
    stop: runtime.stop,
  };

  if (!waitForReady) return spice;
  await runtime.attempted;
  if (backend.isReady()) return spice;
  const failures = spice.datasets().flatMap(({ name, error }) => (error ? `Dataset ${name}: ${error}` : []));
  await runtime.stop();
  throw new SpiceError(
    'not_ready',
    [...failures, 'Not everything loaded. To start all the same, set waitForReady to false.'].join('\n'),
  );
}
