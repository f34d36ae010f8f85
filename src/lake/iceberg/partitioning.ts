/* Computes the partition of each row that is written. */

import type { Batch } from '../../contracts/batch.ts';
import { batchesOf, type Column } from '../../contracts/batch.ts';
import { DATE, INT32 } from '../../contracts/types.ts';
import { batchFromRows, cellReader } from '../../encoding/cells.ts';
import { engineTypeName, quoteIdentifier } from '../../sql/quote.ts';
import { type LakeColumn, lacking } from '../model.ts';
import type { ScanContext } from '../parquet-files.ts';
import type { PartitionField, TableMetadata } from './metadata.ts';
import { findField, type IcebergColumn } from './schema.ts';
import { bucketOf, parseTransform } from './values.ts';

/** A partition field's type, and its value in SQL over the rows `t` and what `join` adds. */
export interface Partitioner {
  readonly field: PartitionField;
  readonly result: LakeColumn;
  readonly sql: string;
  readonly join?: string;
}

const floored = (value: string, divisor: number): string =>
  `((${value}) - (((${value}) % ${divisor}) + ${divisor}) % ${divisor})`;

/** SQL lacks the hash, so each distinct value's bucket is computed here. */
async function bucketTable(rows: string, value: string, column: LakeColumn, count: number, context: ScanContext) {
  const { engine, signal } = context;
  const schema = [
    { name: 'value', type: column.type },
    { name: 'bucket', type: INT32 },
  ];
  async function* batches(): AsyncGenerator<Batch> {
    const distinct = await engine.stream(`SELECT DISTINCT ${value} FROM ${rows} AS t WHERE ${value} IS NOT NULL`, {
      signal,
    });
    for await (const { length, columns } of batchesOf(distinct)) {
      const cellAt = cellReader(column.type, columns[0] as Column);
      yield batchFromRows(
        schema,
        Array.from({ length }, (_, row) => [cellAt(row), bucketOf(column, cellAt(row), count)]),
      );
    }
  }
  const staged = await engine.stage(schema, batches(), signal);
  context.hold(staged);
  return staged.sql;
}

function truncated(value: string, { type }: LakeColumn, width: number): string {
  if (type.kind === 'utf8') return `left(${value}, ${width})`;
  if (type.kind === 'binary') return `array_slice(${value}, 1, ${width})`;
  if (type.kind !== 'decimal') return floored(value, width);
  // The width counts in the decimal's last place.
  const unscaled = `replace(${value}::VARCHAR, '.', '')::HUGEINT`;
  return `(${floored(unscaled, width)} || 'e-${type.scale}')`;
}

export async function partitionerOf(
  field: PartitionField,
  { metadata, columns, rows }: { metadata: TableMetadata; columns: readonly IcebergColumn[]; rows: string },
  context: ScanContext,
): Promise<Partitioner> {
  const [name, size] = parseTransform(field.transform);
  const found = findField(columns, field['source-id']);
  const number = (type = INT32): LakeColumn => ({ name: field.name, type, storedNames: [], children: [] });
  const typed = (result: LakeColumn, sql: string) => ({
    field,
    result,
    sql: `CAST(${sql} AS ${engineTypeName(result.type)})`,
  });
  if (name === 'void' || !found) return typed(found?.column ?? number(), 'NULL');
  const { column, path } = found;
  const value = ['t', ...path.map(quoteIdentifier)].join('.');
  const years = `(year(${value}) - 1970)`;
  switch (name) {
    case 'identity':
      return typed(column, value);
    case 'truncate':
      return typed(column, truncated(value, column, size));
    case 'year':
      return typed(number(), years);
    case 'month':
      return typed(number(), `${years} * 12 + month(${value}) - 1`);
    case 'day':
      return typed(number(DATE), value);
    case 'hour':
      return typed(number(), `${floored(`epoch_us(${value})`, 3_600_000_000)} // 3600000000`);
    case 'bucket': {
      const table = await bucketTable(rows, value, column, size, context);
      const alias = quoteIdentifier(`bucket ${field.name}`);
      return {
        ...typed(number(), `${alias}.bucket`),
        join: `LEFT JOIN ${table} AS ${alias} ON ${alias}.value = ${value}`,
      };
    }
    default:
      throw lacking(
        metadata.location,
        `the partition transform ${field.transform}`,
        'It can be read, and not written.',
      );
  }
}
