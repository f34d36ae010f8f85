/* The engine takes a fifth of a small query's time to set up a sort. A few rows are sorted here instead. */
import { isDeepStrictEqual } from 'node:util';
import { type Batch, type Column, isValid } from '../../contracts/batch.ts';
import type { DataType, Field, Schema } from '../../contracts/types.ts';
import { cellReader } from '../../encoding/cells.ts';
import { gather } from '../../encoding/gather.ts';
import { offsetsOf, valuesOf } from '../../encoding/layout.ts';
import type { Expr, Select } from '../../sql/ast.ts';
import { sameName } from '../../sql/scope.ts';
import { type CompiledQuery, planKeyOf } from '../compile.ts';

/** The engine sorts more than these faster. */
export const MAX_SORTED_ROWS = 100;

const PLAINLY_ORDERED = new Set(['boolean', 'int', 'float', 'decimal', 'date', 'time', 'timestamp', 'utf8']);

export interface SortKey {
  readonly column: number;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

/** The result column that an ORDER BY term stands for, or -1. */
function columnOf(term: Expr, { items }: Select, schema: Schema, isVolatile: boolean): number {
  if (term.kind === 'constant') return term.type === 'integer' ? Number(term.text) - 1 : -1;
  if (term.kind === 'column' && term.path.length === 1) {
    const isNamed = ({ name }: Field): boolean => sameName(name, term.path[0]);
    return schema.filter(isNamed).length === 1 ? schema.findIndex(isNamed) : -1;
  }
  const itemsAreColumns = items.length === schema.length && items.every(({ expr }) => expr.kind !== 'star');
  return itemsAreColumns && !isVolatile ? items.findIndex(({ expr }) => isDeepStrictEqual(expr, term)) : -1;
}

/** Undefined unless the query's ORDER BY only puts its result's columns in their plain order. */
export function sortKeysOf(compiled: CompiledQuery, schema: Schema): SortKey[] | undefined {
  const { body, orderBy, limit, offset } = compiled.guarded;
  if (orderBy.length === 0 || limit || offset || body.kind !== 'select' || body.distinct?.length) return undefined;
  if (!compiled.outputs || /collate/i.test(planKeyOf(compiled))) return undefined;
  const keys = orderBy.map(({ expr, descending, nulls }) => ({
    column: columnOf(expr, body, schema, compiled.volatile),
    descending,
    nullsFirst: nulls ? nulls === 'FIRST' : descending,
  }));
  return keys.every(({ column }) => PLAINLY_ORDERED.has(schema[column]?.type.kind ?? '')) ? keys : undefined;
}

type Comparer = (a: number, b: number) => number;

function byBytes(column: Column): Comparer {
  const [bytes, offsets] = [valuesOf(column), offsetsOf(column)];
  return (a, b) => {
    let [left, right] = [offsets[a] as number, offsets[b] as number];
    const [leftEnd, rightEnd] = [offsets[a + 1] as number, offsets[b + 1] as number];
    for (; left < leftEnd && right < rightEnd; left++, right++)
      if (bytes[left] !== bytes[right]) return (bytes[left] as number) - (bytes[right] as number);
    return leftEnd - left - (rightEnd - right);
  };
}

/** NaN comes after every number. */
function byValue(type: DataType, column: Column): Comparer {
  const read = cellReader(type, column) as (row: number) => number | bigint | boolean;
  return (a, b) => {
    const [left, right] = [read(a), read(b)];
    return left < right ? -1 : left > right ? 1 : Number(Number.isNaN(left)) - Number(Number.isNaN(right));
  };
}

function comparerFor({ descending, nullsFirst }: SortKey, type: DataType, column: Column): Comparer {
  const compare = type.kind === 'utf8' ? byBytes(column) : byValue(type, column);
  return (a, b) => {
    const [hasLeft, hasRight] = [isValid(column, a), isValid(column, b)];
    if (hasLeft && hasRight) return descending ? compare(b, a) : compare(a, b);
    return hasLeft === hasRight ? 0 : hasLeft === nullsFirst ? 1 : -1;
  };
}

export function sorted(batch: Batch, schema: Schema, keys: readonly SortKey[]): Batch {
  const { length, columns } = batch;
  if (length < 2) return batch;
  const comparers = keys.map((key) =>
    comparerFor(key, (schema[key.column] as Field).type, columns[key.column] as Column),
  );
  const rows = new Int32Array(length).map((_, row) => row);
  rows.sort((a, b) => {
    let order = 0;
    for (let at = 0; order === 0 && at < comparers.length; at++) order = (comparers[at] as Comparer)(a, b);
    return order;
  });
  return { length, columns: schema.map(({ type }, at) => gather(type, [columns[at] as Column], { rows })) };
}
