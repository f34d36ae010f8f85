import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { accelerators } from '../../accelerators/index.ts';
import { Commits } from '../../src/catalog/commits.ts';
import { batchesOf } from '../../src/contracts/batch.ts';
import { fullScan } from '../../src/contracts/table.ts';
import { batchFromRows, cellReader } from '../../src/encoding/cells.ts';
import { openEngine } from '../../src/engine/engine.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { ReadWriteLock } from '../../src/util/read-write-lock.ts';

const DEFAULTS = {
  cayenne: { cayenne_target_file_size_mb: 1 },
  sqlite: { busy_timeout: 5000 },
  turso: { busy_timeout: 5000 },
  postgres: { connection_pool_size: 5, pg_connection_pool_min_idle: 1 },
};

export const stateOf = (definition, position = '') => ({ definition, refreshedAt: new Date(), position });

/** Commits a pending write alone, as the runtime does. */
export async function committed(preparing, { signal = new AbortController().signal } = {}) {
  const pending = await preparing;
  const outcome = {};
  await new Commits().commit([
    {
      pending,
      signal,
      lock: new ReadWriteLock(),
      show: async () => Object.assign(outcome, { copy: pending.show() }),
      fail: (error) => Object.assign(outcome, { error }),
    },
  ]);
  await (outcome.copy ? pending.tidy?.() : pending.discard?.());
  return outcome.copy ?? Promise.reject(outcome.error);
}

const plain = (cell) =>
  cell instanceof Uint8Array ? new Uint8Array(cell) : Array.isArray(cell) ? cell.map(plain) : cell;

export async function rowsOf(schema, batches) {
  const rows = [];
  for await (const batch of batches) {
    const readers = schema.map((field, index) => cellReader(field.type, batch.columns[index]));
    for (let row = 0; row < batch.length; row++) rows.push(readers.map((read) => plain(read(row))));
  }
  return rows;
}

/** What a runtime gives its accelerators: an engine, a log and a project folder. `defaults` are parameters. */
export async function createHost(
  directory = realpathSync(mkdtempSync(join(tmpdir(), 'spice-test-'))),
  defaults = {},
  functions = [],
) {
  const engine = await openEngine({ functions });
  const warnings = [];
  const log = { debug() {}, info() {}, warn: (line) => warnings.push(line), error: (line) => warnings.push(line) };
  const opened = [];

  /** Passes the rows, if there are any, as a relation. */
  async function withStaged(schema, rows, use) {
    if (!rows) return use(undefined);
    async function* batches() {
      yield batchFromRows(schema, rows);
    }
    const staged = await engine.stage(schema, batches(), new AbortController().signal);
    return use({ sql: staged.sql, schema }).finally(() => staged.release?.());
  }

  const host = {
    engine,
    directory,
    warnings,
    path: (name) => join(directory, name),
    async open(engineName, mode, name, params = {}) {
      const plugin = await accelerators[engineName]();
      const target = { name, mode, params: { ...DEFAULTS[engineName], ...defaults, ...params } };
      opened.push(await plugin.open(target, { engine, log, projectDirectory: directory }));
      return opened.at(-1);
    },
    load: async (accelerator, sql, definition = 'digest', options = {}) =>
      committed(accelerator.replace(await engine.conform(`(${sql})`), stateOf(definition), options), options),
    loadRows: (accelerator, schema, rows) =>
      withStaged(schema, rows, (staged) => committed(accelerator.replace(staged, stateOf('digest'), {}))),
    /** `remove` and `insert` are queries. */
    async apply(accelerator, change, position = '', options = {}) {
      const [remove, insert] = await Promise.all(
        [change.remove, change.insert].map((sql) => sql && engine.conform(`(${sql})`)),
      );
      return committed(accelerator.apply({ ...change, remove, insert }, stateOf('digest', position), options), options);
    },
    withStaged,
    batches: async (sql) => batchesOf(await engine.stream(sql)),
    async query(sql) {
      const stream = await engine.stream(sql);
      return rowsOf(stream.schema, batchesOf(stream));
    },
    /** Runs a query over a table named `rows`. */
    queryRows: (schema, rows, sql) =>
      withStaged(schema, rows, (staged) => host.query(`WITH rows AS (SELECT * FROM ${staged.sql}) ${sql}`)),
    /** What a scan returns, with no filter applied again. */
    async read(table, request = fullScan(table.schema), signal = new AbortController().signal) {
      const fields = request.columns.map((name) => table.schema.find((field) => field.name === name));
      const scan = await table.scan(request, signal);
      if (scan.kind === 'batches') return rowsOf(fields, scan.batches);
      const columns = request.columns.map(quoteIdentifier).join(', ') || '1';
      return rowsOf(fields, await host.batches(`SELECT ${columns} FROM ${scan.sql}`)).finally(() => scan.release?.());
    },
    async stop() {
      await Promise.all(opened.splice(0).map((accelerator) => accelerator.close()));
      await engine.close();
    },
    restart: () => host.stop().then(() => createHost(directory, defaults)),
    remove: () => host.stop().finally(() => rmSync(directory, { recursive: true, force: true })),
  };
  return host;
}
