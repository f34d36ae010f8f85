import { randomUUID } from 'node:crypto';
import { rm, stat } from 'node:fs/promises';
import pMap from 'p-map';
import type { Column } from '../../contracts/batch.ts';
import { SpiceError } from '../../contracts/errors.ts';
import { type Cell, cellReader } from '../../encoding/cells.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../../sql/quote.ts';
import { columnList } from '../../sql/relations.ts';
import { lacking } from '../model.ts';
import type { ScanContext } from '../parquet-files.ts';
import { normalUri } from '../warehouse.ts';
import { avroName, avroValue } from './manifest-schemas.ts';
import type { ContentFile } from './manifests.ts';
import type { TableMetadata } from './metadata.ts';
import type { Partitioner } from './partitioning.ts';
import type { IcebergColumn } from './schema.ts';
import { bytesOfCell } from './values.ts';

const LONGEST_BOUND = 64;
/** Each partition is written in files of at most this many rows. */
const ROWS_PER_FILE = 4_000_000;
const CODECS = ['zstd', 'gzip', 'snappy', 'uncompressed'];
const FILE = '"spice:file"';

export interface Writing {
  readonly metadata: TableMetadata;
  readonly columns: readonly IcebergColumn[];
  /** With exactly those columns. */
  readonly rows: string;
  readonly partitioners: readonly Partitioner[];
}

const fieldIds = (columns: readonly IcebergColumn[]): string =>
  columns
    .map(
      ({ name, id, children }) =>
        `${quoteIdentifier(name)}: ${children.length > 0 ? `{__duckdb_field_id: ${id}, ${fieldIds(children)}}` : id}`,
    )
    .join(', ');

/** The engine's type for a column as it is stored. */
function storedType({ type, isUuid, children }: IcebergColumn): string {
  const [first, second] = children.map(storedType);
  if (type.kind === 'list') return `${first}[]`;
  if (type.kind === 'map') return `MAP(${first}, ${second})`;
  if (type.kind !== 'struct') return isUuid ? 'UUID' : engineTypeName(type);
  return `STRUCT(${children.map((child) => `${quoteIdentifier(child.name)} ${storedType(child)}`).join(', ')})`;
}

/** True for a value with NULL where the table requires one. */
function lacksValue(value: string, { type, required, children }: IcebergColumn, depth = 0): string {
  const item = `spice_item${depth}`;
  const inner = children.map((child) => {
    if (type.kind === 'struct') return lacksValue(`struct_extract(${value}, ${quoteString(child.name)})`, child, depth);
    const items = type.kind === 'list' ? value : `map_${child.name}s(${value})`;
    return `list_contains(list_transform(${items}, lambda ${item}: ${lacksValue(item, child, depth + 1)}), true)`;
  });
  return `CASE WHEN ${value} IS NULL THEN ${required} ELSE ${inner.join(' OR ') || 'false'} END`;
}

const holdsFixed = ({ isFixed, children }: IcebergColumn): boolean => isFixed || children.some(holdsFixed);

/** The rows in the table's types, once they are known to fit it. */
export async function checkedRows(
  rows: string,
  { metadata, columns }: Pick<Writing, 'metadata' | 'columns'>,
  { engine, signal }: ScanContext,
) {
  const fixed = columns.find(holdsFixed);
  if (fixed)
    throw lacking(
      metadata.location,
      `the type fixed in the column '${fixed.name}'`,
      'It can be read, and not written.',
    );
  const tests = columns.map((column, at) => `bool_or(${lacksValue(quoteIdentifier(column.name), column)}) AS c${at}`);
  const [found = {}] = await engine.rows(`SELECT ${tests.join(', ')} FROM ${rows}`, { signal });
  const empty = columns.find((_, at) => found[`c${at}`]);
  if (empty)
    throw new SpiceError('invalid_query', `The column '${empty.name}' is given NULL where the table requires a value.`);
  // By way of the stored type, a UUID takes its one spelling.
  const casts = columns.map((column) => {
    const name = quoteIdentifier(column.name);
    return `${name}::${storedType(column)}::${engineTypeName(column.type)} AS ${name}`;
  });
  return `(SELECT ${casts.join(', ')} FROM ${rows})`;
}

/** For each file, in order: its partition's values, its rows, and four figures for each column in `measured`. */
async function survey(
  table: string,
  { partitioners }: Writing,
  measured: readonly IcebergColumn[],
  context: ScanContext,
) {
  const figures = measured.flatMap(({ name, type }) => {
    const value = quoteIdentifier(name);
    const isNan = type.kind === 'float' ? `isnan(${value})` : 'false';
    const extremes = ['min', 'max'].map((extreme) => `${extreme}(${value}) FILTER (NOT ${isNan})`);
    return [...extremes, `count(*) - count(${value})`, `count(*) FILTER (${isNan})`];
  });
  const list = [...partitioners.map((_, at) => `any_value("spice:partition ${at}")`), 'count(*)', ...figures];
  const sql = `SELECT ${list.map((each, at) => `${each} AS c${at}`).join(', ')} FROM ${table} GROUP BY ${FILE} ORDER BY ${FILE}`;
  const { schema, batches } = await context.engine.batches(sql, { signal: context.signal });
  return batches.flatMap(({ length, columns }) => {
    const readers = schema.map(({ type }, at) => cellReader(type, columns[at] as Column));
    return Array.from({ length }, (_, row) => readers.map((read) => read(row)));
  });
}

function metricsOf(measured: readonly IcebergColumn[], rows: bigint, figures: readonly Cell[]) {
  const each = <Value>(offset: number, convert: (cell: Cell, column: IcebergColumn) => Value | undefined) =>
    measured.flatMap((column, at) => {
      const value = convert(figures[4 * at + offset] ?? null, column);
      return value === undefined ? [] : [{ key: column.id, value }];
    });
  const bound = (zero: number) => (cell: Cell, column: IcebergColumn) => {
    // The engine takes the two zeros for equal, and Iceberg does not.
    const bytes = cell === null ? undefined : bytesOfCell(column, cell === 0 ? zero : cell);
    return bytes && bytes.length <= LONGEST_BOUND && !column.isUuid ? bytes : undefined;
  };
  return {
    lower_bounds: each(0, bound(-0)),
    upper_bounds: each(1, bound(0)),
    value_counts: each(2, () => rows),
    null_value_counts: each(2, (cell) => cell as bigint),
    nan_value_counts: each(3, (cell, { type }) => (type.kind === 'float' ? (cell as bigint) : undefined)),
  };
}

/** Stores the rows as data files, which no snapshot lists yet. */
export async function writeDataFiles(writing: Writing, context: ScanContext): Promise<ContentFile[]> {
  const { metadata, columns, rows, partitioners } = writing;
  const { engine, store, signal } = context;
  const values = partitioners.map(({ sql }, at) => `, ${sql} AS "spice:partition ${at}"`).join('');
  const keys = partitioners.map((_, at) => `"spice:partition ${at}"`);
  const piece = `(row_number() OVER (${keys[0] ? `PARTITION BY ${keys.join(', ')}` : ''}) - 1) // ${ROWS_PER_FILE}`;
  const table = await engine.materialise(
    `SELECT *, dense_rank() OVER (ORDER BY ${[...keys, '"spice:piece"'].join(', ')}) AS ${FILE} FROM (
      SELECT *, ${piece} AS "spice:piece" FROM (
        SELECT ${columnList(columns, 't')}${values} FROM ${rows} AS t ${partitioners.map(({ join }) => join ?? '').join(' ')}
    )) ORDER BY ${FILE}`,
    { signal },
  );
  context.hold(table);
  const measured = columns.filter(({ children }) => children.length === 0);
  const stored = columns.map(
    (column) => `${quoteIdentifier(column.name)}::${storedType(column)} AS ${quoteIdentifier(column.name)}`,
  );
  const {
    'write.data.path': folder = `${metadata.location.replace(/\/+$/, '')}/data`,
    'write.parquet.compression-codec': codec = 'zstd',
  } = metadata.properties ?? {};
  const options = `FORMAT parquet, COMPRESSION ${CODECS.includes(codec) ? codec : 'zstd'}, FIELD_IDS {${fieldIds(columns)}}`;

  const writeFile = async (cells: readonly Cell[], at: number): Promise<ContentFile> => {
    const path = engine.scratchPath('.parquet');
    const uri = `${folder.replace(/\/+$/, '')}/${randomUUID()}.parquet`;
    try {
      const query = `SELECT ${stored.join(', ')} FROM ${table.sql} WHERE ${FILE} = ${at + 1}`;
      await engine.run(`COPY (${query}) TO ${quoteString(path)} (${options})`, { signal });
      await store.write(normalUri(uri), path, signal);
      const count = cells[partitioners.length] as bigint;
      const partition = partitioners.map(({ field, result }, place) => [
        avroName(field.name),
        avroValue(result, cells[place] ?? null),
      ]);
      return {
        content: 0,
        file_path: uri,
        file_format: 'PARQUET',
        partition: Object.fromEntries(partition),
        record_count: count,
        file_size_in_bytes: BigInt((await stat(path)).size),
        ...metricsOf(measured, count, cells.slice(partitioners.length + 1)),
      };
    } finally {
      await rm(path, { force: true });
    }
  };
  return pMap(await survey(table.sql, writing, measured, context), writeFile, { concurrency: 4 });
}
