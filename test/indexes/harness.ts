// Two planners over the same copies: one sees their indexes in memory, and the other only the engine's tables.
import { Catalog } from '../../src/catalog/catalog.ts';
import { batchesOf } from '../../src/contracts/batch.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { openEngine } from '../../src/engine/engine.ts';
import { Executor } from '../../src/query/execute/engine/executor.ts';
import { Federation } from '../../src/query/execute/federated/federation.ts';
import { ScanPlanner } from '../../src/query/execute/federated/scan-planner.ts';
import { BUILT_IN_FUNCTIONS } from '../../src/query/functions/built-in.ts';
import { sizeCheck } from '../../src/query/functions/size-check.ts';
import { Describer } from '../../src/query/plan/describer.ts';
import { Planner } from '../../src/query/plan/planner.ts';
import { StoredViews } from '../../src/query/views/stored-views.ts';
import { tableNameOf } from '../../src/sql/guard.ts';
import { Parser } from '../../src/sql/parse/parser.ts';
import { tokenize } from '../../src/sql/tokens.ts';
import { committed, createHost, rowsOf, stateOf } from '../accelerators/host.ts';

const CALLER = { id: '', readOnly: undefined };
const functions = [...BUILT_IN_FUNCTIONS, sizeCheck(2 ** 30)];
const log = { debug() {}, info() {}, warn() {}, error() {} };

export const asRows = (schema, rows) =>
  rows.length > 0 ? { schema, batches: [batchFromRows(schema, rows)], rowCount: rows.length } : undefined;

export async function openTwins() {
  const host = await createHost(undefined, {}, functions);
  const { engine } = host;
  const parser = new Parser((sql) => engine.parse(sql));
  const describer = new Describer(engine);
  const scanPlanner = new ScanPlanner((optimizers) => openEngine({ functions, threads: 1, optimizers }), log);
  const federation = new Federation({ engine, describer, scanPlanner, log });
  const [fast, plain] = [0, 1].map(() => {
    const catalog = new Catalog();
    const executor = new Executor(engine, describer, federation, new StoredViews(catalog, describer));
    return { catalog, planner: new Planner({ engine, catalog, parser, describer, executor }) };
  });
  const tables = new Map();

  const settle = (running) => running.catch((error) => ({ error: error.message }));
  const read = async (stream) => ({ schema: stream.schema, rows: await rowsOf(stream.schema, batchesOf(stream)) });

  const twins = {
    host,
    parser,
    compilations: () => fast.planner.compilations,
    /** With `narrows`, the table seems not to be in the engine, so that it is narrowed however small it is. */
    async create(name, schema, rows, memoryIndexes, { narrows = false } = {}) {
      const accelerator = tables.get(name)?.accelerator ?? (await host.open('arrow', 'memory', name));
      const copy = await host.withStaged(schema, rows, (staged) =>
        committed(accelerator.replace(staged, stateOf('digest'), { memoryIndexes })),
      );
      const entry = { accelerator, table: copy.table };
      tables.set(name, entry);
      const dataset = { kind: 'dataset', name: tableNameOf([name]), version: 0 };
      fast.catalog.add({ ...dataset, table: () => (narrows ? { ...entry.table, relation: undefined } : entry.table) });
      plain.catalog.add({ ...dataset, table: () => ({ ...entry.table, index: undefined }) });
    },
    async view(name, sql) {
      const { query } = await parser.parse(sql, tokenize(sql));
      for (const { catalog } of [fast, plain]) catalog.add({ kind: 'view', name: tableNameOf([name]), sql, query });
    },
    table: (name) => tables.get(name).table,
    prepare: (name, change) => tables.get(name).accelerator.apply(change, stateOf('digest'), {}),
    async apply(name, change) {
      tables.get(name).table = (await committed(twins.prepare(name, change))).table;
    },
    /** The answer with the indexes, and the `way` that it came. */
    async indexed(sql, parameters) {
      const running = async () => {
        const { plan, values } = await fast.planner.plan({ sql, parameters }, CALLER);
        const outcome = await plan.runIndexed?.(values);
        if (outcome?.batch)
          return { way: 'loops', schema: outcome.schema, rows: await rowsOf(outcome.schema, [outcome.batch]) };
        const way = plan.runIndexed ? 'handed over' : plan.kind === 'indexed' ? 'narrowed' : 'engine';
        return { way, ...(await settle(plan.open(values, new AbortController().signal).then(read))) };
      };
      return settle(running());
    },
    async byEngine(sql, parameters) {
      const running = async () => {
        const { plan, values } = await plain.planner.plan({ sql, parameters }, CALLER);
        return read(await plan.open(values, new AbortController().signal));
      };
      return settle(running());
    },
    async explain(sql) {
      const { rows, error } = await twins.indexed(`EXPLAIN ${sql}`);
      return error ?? Object.fromEntries(rows);
    },
    close: () => scanPlanner.close().then(host.remove),
  };
  return twins;
}
