/* Merges base files with their logs. A key's log entries are settled among themselves first, as Hudi does it. */
import pMap from 'p-map';
import type { Batch } from '../contracts/batch.ts';
import { INT32, INT64, type Schema } from '../contracts/types.ts';
import { batchFromRows, type Cell } from '../encoding/cells.ts';
import { spool } from '../files/spool.ts';
import { engineTypeName, quoteIdentifier } from '../sql/quote.ts';
import { unionOf } from './deletes.ts';
import { mappedSql } from './mapping.ts';
import { type DataFile, type LogBlock, type MergeRule, NO_CONSTANTS, type StoredFile } from './model.ts';
import { type ParquetFiles, POSITION, type Projection, type ScanContext } from './parquet-files.ts';
import { columnOfField } from './stored-columns.ts';

const ROWS_PER_BATCH = 8192;
const [GROUP, BLOCK, KEY, FLAG] = ['spice:group', 'spice:block', 'spice:key', 'spice:deleted'] as const;
const [group, block, key, flag] = [GROUP, BLOCK, KEY, FLAG].map(quoteIdentifier);
const PLACE: Schema = [
  { name: GROUP, type: INT32 },
  { name: BLOCK, type: INT32 },
  { name: 'spice:position', type: INT64 },
];

type Placed<Block> = Block & { readonly group: number; readonly number: number };
type Rows = Placed<{ readonly rows: readonly (readonly Cell[])[] }>;

async function staged(schema: Schema, blocks: readonly Rows[], context: ScanContext): Promise<string> {
  const all = [...schema, ...PLACE];
  async function* batches(): AsyncGenerator<Batch> {
    const held: Cell[][] = [];
    for (const { rows, group, number } of blocks) {
      for (const [at, row] of rows.entries())
        if (held.push([...row, group, number, BigInt(at)]) === ROWS_PER_BATCH) yield batchFromRows(all, held.splice(0));
    }
    if (held.length > 0) yield batchFromRows(all, held);
  }
  const relation = await context.engine.stage(all, batches(), context.signal);
  context.hold(relation);
  return relation.sql;
}

/** Queries for the rows of data blocks, with the columns `wanted` and then those of `PLACE`. */
async function writtenRows(
  parquet: ParquetFiles,
  blocks: readonly Placed<LogBlock>[],
  wanted: readonly Projection[],
  context: ScanContext,
): Promise<string[]> {
  const copies: Placed<StoredFile>[] = [];
  const bySchema = new Map<Schema, Rows[]>();
  for (const each of blocks) {
    if (each.kind === 'rows') {
      if (!bySchema.has(each.schema)) bySchema.set(each.schema, []);
      bySchema.get(each.schema)?.push(each);
    } else if (each.kind === 'parquet') {
      const copy = context.store.admit(await spool([each.bytes], context.engine));
      context.hold(copy);
      copies.push({ ...each, uri: copy.path, size: each.bytes.length, constants: NO_CONSTANTS });
    }
  }
  const extras = [
    { name: GROUP, type: INT32, valueOf: (file: Placed<StoredFile>) => String(file.group) },
    { name: BLOCK, type: INT32, valueOf: (file: Placed<StoredFile>) => String(file.number) },
  ];
  const selects = await parquet.selects(copies, { wanted, extras, withPositions: true }, context);
  for (const [schema, written] of bySchema) {
    const stored = schema.map(columnOfField);
    const columns = wanted.map(
      ({ column, as }) =>
        `${mappedSql(stored, column) ?? `NULL::${engineTypeName(column.type)}`} AS ${quoteIdentifier(as)}`,
    );
    selects.push(
      `SELECT ${columns.join(', ')}, ${group}, ${block}, ${POSITION} FROM ${await staged(schema, written, context)}`,
    );
  }
  return selects;
}

/** Filters cannot skip any of these rows: one that fails them may still outrank another. */
export async function mergedRows(
  parquet: ParquetFiles,
  files: readonly DataFile[],
  shown: readonly Projection[],
  rule: MergeRule,
  context: ScanContext,
): Promise<string[]> {
  const ordering = rule.ordering.map((column, at) => ({ column, as: `spice:order ${at}` }));
  const identity = [{ column: rule.key, as: KEY }, ...ordering];
  const wanted = [...shown, ...identity];
  const logs = await pMap(files, ({ log }) => log?.blocks(context) ?? [], { concurrency: context.concurrency });
  const blocks = logs.flatMap((log, at) => log.map((each, number) => ({ ...each, group: at, number })));

  const flagged = rule.deleted ? [...wanted, { column: rule.deleted, as: FLAG }] : wanted;
  const written = await writtenRows(parquet, blocks, flagged, context);
  const entries = written.map(
    (rows) =>
      `SELECT *, ${rule.deleted ? `${flag} IS TRUE` : 'false'} AS "spice:gone", false AS "spice:clears" FROM (${rows})`,
  );
  const orders = ordering.map(({ as }) => quoteIdentifier(as));
  const deletes = blocks.filter((each) => each.kind === 'deletes');
  if (deletes.length > 0) {
    const schema = identity.map(({ column, as }) => ({ name: as, type: column.type }));
    const clears = orders[0] ? `${orders[0]} IS NULL` : 'true';
    entries.push(
      `SELECT *, true AS "spice:gone", ${clears} AS "spice:clears" FROM ${await staged(schema, deletes, context)}`,
    );
  }
  const numbers = new Map(files.map((file, at) => [file, String(at)]));
  const extras = [{ name: GROUP, type: INT32, valueOf: (file: DataFile) => numbers.get(file) ?? null }];
  const based = files.filter(({ log }) => log?.hasBase);
  const bases = await parquet.selects(based, { wanted, extras }, context);
  const list = (alias: string): string =>
    shown.map(({ as }) => `${alias}.${quoteIdentifier(as)}`).join(', ') || 'NULL AS nothing';
  if (entries.length === 0) return bases.map((rows) => `SELECT ${list('b')} FROM (${rows}) AS b`);

  // A delete without an ordering value clears all before it, so only the entries since the last such one compete.
  const keyed = `PARTITION BY ${group}, ${key} ORDER BY`;
  const inOrder = `${block}, ${POSITION}`;
  const era = `sum("spice:clears"::INTEGER) OVER (${keyed} ${inOrder} ROWS UNBOUNDED PRECEDING)`;
  const rank = ['"spice:era" DESC', '"spice:clears"', ...orders.map((each) => `${each} DESC NULLS LAST`)];
  const winners = `FROM (SELECT *, ${era} AS "spice:era" FROM (${entries.join(' UNION ALL BY NAME ')}))
    QUALIFY row_number() OVER (${keyed} ${rank.join(', ')}, ${block} DESC, ${POSITION} DESC) = 1`;
  const same = `b.${group} = w.${group} AND b.${key} = w.${key}`;
  const valuesOf = (alias: string): string =>
    orders.length > 1 ? `row(${orders.map((each) => `${alias}.${each}`).join(', ')})` : `${alias}.${orders[0]}`;
  const baseWins = orders[0]
    ? `coalesce(NOT w."spice:clears" AND ${valuesOf('b')} > ${valuesOf('w')}, false)`
    : 'false';
  const base = bases.length > 0 && unionOf(bases);
  const outranked = base && orders[0] ? `ANTI JOIN ${base} AS b ON ${same} AND ${baseWins}` : '';
  const parts = [
    base && `SELECT ${list('b')} FROM ${base} AS b ANTI JOIN spice_winners AS w ON ${same} AND NOT ${baseWins}`,
    written.length > 0 && `SELECT ${list('w')} FROM spice_winners AS w ${outranked} WHERE NOT w."spice:gone"`,
  ].filter((part) => part !== false);
  return parts.length > 0
    ? [`FROM (WITH spice_winners AS MATERIALIZED (${winners}) ${parts.join(' UNION ALL ')})`]
    : [];
}
