/*
 * Gives columns the types that `columns[].type` chooses. A connector reads a column in that type where it can, which
 * keeps everything that the table can do. The others are cast here, in scans, files and feeds alike.
 */
import { type Batch, batchesOf } from '../contracts/batch.ts';
import type { Engine } from '../contracts/engine.ts';
import { changeSchema, type Feed } from '../contracts/feed.ts';
import { type Filter, type Parts, type Scan, type Table, withScan } from '../contracts/table.ts';
import { arrowTypeName, type DataType, type Schema, sameType } from '../contracts/types.ts';
import { relationOf, requestedFields } from '../query/execute/federated/staging.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../sql/quote.ts';
import { fieldFor } from './copy/columns.ts';
import { withSteps } from './feed-steps.ts';

/** By the source's own names. */
type Casts = ReadonlyMap<string, DataType>;

function cast(name: string, type: DataType): string {
  const column = quoteIdentifier(name);
  const target = engineTypeName(type);
  // Inside a nested value, a lenient cast would make NULL of whatever does not fit.
  if ('item' in type || type.kind === 'struct') return `CAST(${column} AS ${target})`;
  const before = quoteString(`Column "${name}" holds '`);
  const after = quoteString(`', which ${arrowTypeName(type)} cannot. Choose another columns[].type, such as text.`);
  const complaint = `error(${before} || left(${column}::VARCHAR, 80) || ${after})`;
  return `CASE WHEN ${column} IS NOT NULL THEN coalesce(TRY_CAST(${column} AS ${target}), ${complaint}) END`;
}

function castQuery(from: string, fields: Schema, casts: Casts): string {
  const columns = fields.map(({ name }) => {
    const type = casts.get(name);
    return type ? `${cast(name, type)} AS ${quoteIdentifier(name)}` : quoteIdentifier(name);
  });
  return `SELECT ${columns.join(', ')} FROM ${from}`;
}

const reads = (filter: Filter, casts: Casts): boolean =>
  'filters' in filter ? filter.filters.some((each) => reads(each, casts)) : casts.has(filter.column);

function castTable(engine: Engine, table: Table, casts: Casts, abilities?: Partial<Table>): Table {
  const scan: Table['scan'] = async (request, signal) => {
    const filters = request.filters.filter((filter) => !reads(filter, casts));
    const limit = filters.length === request.filters.length ? request.limit : undefined;
    const given = await table.scan({ ...request, filters, limit }, signal);
    if (!request.columns.some((name) => casts.has(name))) return given;
    const fields = requestedFields(table.schema, request);
    const rows = await relationOf(engine, given, fields, signal);
    const sql = `(${castQuery(rows.sql, fields, casts)})`;
    return { kind: 'relation', sql, release: () => rows.release?.(), bytesRead: given.bytesRead };
  };
  const schema = table.schema.map(({ name, type }) => ({ name, type: casts.get(name) ?? type }));
  return withScan(table, scan, { ...abilities, schema });
}

const castParts = (engine: Engine, parts: Parts, casts: Casts): Parts => ({
  isTransactional: parts.isTransactional,
  async list(signal) {
    const list = await parts.list(signal);
    return { ...list, only: (keys) => castTable(engine, list.only(keys), casts) };
  },
});

function castFeed(engine: Engine, feed: Feed, schema: Schema, casts: Casts): Feed {
  async function* batches(scan: Scan, fields: Schema, signal: AbortSignal): AsyncGenerator<Batch> {
    const rows = await relationOf(engine, scan, fields, signal);
    try {
      yield* batchesOf(await engine.stream(castQuery(rows.sql, fields, casts), { signal }));
    } finally {
      rows.release?.();
    }
  }
  return withSteps(feed, ({ kind, rows }, signal) => ({
    kind: 'batches',
    batches: batches(rows, kind === 'changes' ? changeSchema(schema) : schema, signal),
  }));
}

/** Throws if the table lacks one of the columns. */
export function retyped(engine: Engine, table: Table, chosen: Schema): Table {
  const casts = new Map<string, DataType>();
  for (const { name, type } of chosen) {
    const field = fieldFor(table.schema, name, 'columns[].type');
    if (!sameType(field.type, type)) casts.set(field.name, type);
  }
  if (casts.size === 0) return table;
  const { schemaIsFixed, openTransactions, parts, feeds } = table.refresh ?? {};
  const castFeeds = Object.entries(feeds ?? {}).map(([mode, feed]) => [
    mode,
    castFeed(engine, feed, table.schema, casts),
  ]);
  const refresh = {
    schemaIsFixed,
    openTransactions,
    parts: parts && castParts(engine, parts, casts),
    feeds: feeds && Object.fromEntries(castFeeds),
  };
  return castTable(engine, table, casts, { refresh, close: async () => table.close?.() });
}
