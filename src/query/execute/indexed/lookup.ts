import type { Batch } from '../../../contracts/batch.ts';
import { type Finder, isKeyType, type KeyValue } from '../../../contracts/lookup.ts';
import type { Table } from '../../../contracts/table.ts';
import { type Schema, sameColumnTypes } from '../../../contracts/types.ts';
import { sliceBatch } from '../../../encoding/batch-ops.ts';
import type { Constant, Expr, Query } from '../../../sql/ast.ts';
import { conjunctsOf } from '../../../sql/remote/clauses.ts';
import type { Values } from '../../../sql/slots.ts';
import { andThen, type MaybePromise } from '../../../util/maybe-promise.ts';
import { plainSelect } from '../../plan/plain-select.ts';

export interface Lookup {
  readonly step: string;
  /** Undefined if the engine should answer instead. */
  run(values: Values, tables: readonly Table[]): MaybePromise<Batch | undefined>;
}

const ILL_FORMED = /\0|\p{Surrogate}/u;

const constantOf = (expr: Expr, type: Constant['type']): Constant | undefined =>
  expr.kind === 'constant' && expr.type === type ? expr : undefined;

const textOf = (constant: Constant, values: Values): string =>
  constant.slot === undefined ? constant.text : (values[constant.slot] as string);

/** Undefined for a value that the engine would have to convert. */
function keyValueOf(constant: Constant, values: Values): KeyValue | undefined {
  const text = textOf(constant, values);
  if (constant.type === 'string') return ILL_FORMED.test(text) ? undefined : text;
  const integer = BigInt(text);
  return BigInt.asIntN(64, integer) === integer ? integer : undefined;
}

/** Plans `SELECT columns FROM table WHERE column = value [AND ...] [LIMIT value]` through an index that the accelerator itself has. */
export function planLookup(guarded: Query, schema: Schema, first: Table): Lookup | undefined {
  const select = plainSelect(guarded, first.schema);
  if (!select?.where || !sameColumnTypes(select.columns, schema)) return undefined;
  const key = conjunctsOf(select.where).map((condition) => {
    if (condition.kind !== 'binary' || condition.operator !== '=') return undefined;
    const { left, right } = condition;
    const field = select.fieldOf(left.kind === 'column' ? left : right);
    if (!field || !isKeyType(field.type)) return undefined;
    const value = constantOf(left.kind === 'column' ? right : left, field.type.kind === 'utf8' ? 'string' : 'integer');
    return value && { name: field.name, value };
  });
  const limit = guarded.limit && constantOf(guarded.limit, 'integer');
  if (!key.every((part) => part !== undefined) || (guarded.limit && !limit)) return undefined;
  const request = { key: key.map(({ name }) => name), columns: select.columns.map(({ name }) => name) };
  if (new Set(request.key).size < key.length || !first.index?.lookup?.(request)) return undefined;

  const finders = new WeakMap<Table, Finder | undefined>();
  return {
    step: `Stored index (${request.key.join(', ')}): by key`,
    run(values, tables) {
      const table = tables[0] as Table;
      if (!finders.has(table)) finders.set(table, table.index?.lookup?.(request));
      const sought = key.map(({ value }) => keyValueOf(value, values));
      const most = limit ? Number(textOf(limit, values)) : Infinity;
      if (most < 0 || !sought.every((value) => value !== undefined)) return undefined;
      return andThen(finders.get(table)?.(sought), (batch) => batch && sliceBatch(schema, batch, 0, most));
    },
  };
}
