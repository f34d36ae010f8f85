// The table's columns, and how the rows in a message map to them.

import { type Schema, sameType } from '../../src/contracts/types.ts';
import type { Cell } from '../../src/encoding/cells.ts';
import type { JsonObject } from '../../src/encoding/exact-json.ts';
import { inferColumns } from '../kafka/columns.ts';
import { type ValueReader, valueReader } from '../kafka/values.ts';
import { type ConnectSchema, fieldsOf, nameOf } from './envelope.ts';
import { isNonFinite } from './reading.ts';
import { readerInto, readingOf } from './types.ts';

export interface Layout {
  /** One for each column of the table. */
  readonly readers: readonly ValueReader[];
  /** What each column holds in a row from before it was added. */
  readonly defaults: readonly Cell[];
  /** Whether the row has exactly the table's columns. */
  isCurrent(row: JsonObject): boolean;
}

/** A nested key that the inferred type lacks. */
export class NewKey extends Error {}

export const sameColumns = (a: Schema, b: Schema): boolean =>
  a.length === b.length &&
  a.every(({ name, type }) => b.some((other) => other.name === name && sameType(other.type, type)));

export const declaredColumns = (row: ConnectSchema): Schema =>
  fieldsOf(row).map((field) => ({ name: nameOf(field), type: readingOf(field, nameOf(field)).type }));

/** The named columns, with the narrowest types that hold `known` and the rows. */
export function inferredColumns(names: readonly string[], known: Schema, rows: readonly JsonObject[]): Schema {
  const telling = rows.map((row) => Object.fromEntries(Object.entries(row).filter(([, value]) => !isNonFinite(value))));
  const named = Object.fromEntries(names.map((name) => [name, null]));
  const columns = inferColumns(known, [named, ...telling]);
  return names.flatMap((name) => columns.find((column) => column.name === name) ?? []);
}

function defaultOf(field: ConnectSchema | undefined): Cell {
  const value = field?.default ?? null;
  return !field || value === null ? null : (readingOf(field, nameOf(field)).read(value, true) ?? null);
}

/** For rows of the schema `row`, in a table whose newest rows have the schema `newest`. */
export function declaredLayout(table: Schema, newest: ConnectSchema, row: ConnectSchema): Layout {
  const fieldOf = (schema: ConnectSchema, name: string) => fieldsOf(schema).find(({ field }) => field === name);
  const current = table.map(({ name }) => fieldOf(newest, name));
  const isCurrent = sameColumns(table, declaredColumns(row));
  return {
    readers: table.map(({ name, type }, at) => {
      const field = fieldOf(row, name) ?? current[at];
      return field ? readerInto(type, field) : () => null;
    }),
    defaults: current.map(defaultOf),
    isCurrent: () => isCurrent,
  };
}

export function inferredLayout(table: Schema): Layout {
  const onNewKey = (column: string): never => {
    throw new NewKey(column);
  };
  return {
    readers: table.map(({ name, type }): ValueReader => {
      const read = valueReader(type, name, onNewKey);
      return type.kind === 'float' ? (value, exact) => (isNonFinite(value) ? Number(value) : read(value, exact)) : read;
    }),
    defaults: table.map(() => null),
    isCurrent: (row) => Object.keys(row).length === table.length && table.every(({ name }) => Object.hasOwn(row, name)),
  };
}
