import type { DataType, Schema } from '../../src/contracts/types.ts';
import { childFields } from '../../src/encoding/layout.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../../src/sql/quote.ts';

/* Parquet keeps an interval only to the millisecond, and has no unions. Both are stored as structs. */

type Direction = 'store' | 'read';

const needsForm = (type: DataType): boolean =>
  type.kind === 'interval' ||
  type.kind === 'union' ||
  (type.kind === 'timestamp' && type.unit === 'second') ||
  childFields(type).some((field) => needsForm(field.type));

/** Columns are named by position, so that none hides one of the reader's own. */
export const columnName = (index: number): string => `c${index}`;

function intervalForm(value: string, direction: Direction): string {
  if (direction === 'read')
    return `to_months(${value}.months) + to_days(${value}.days) + to_microseconds(${value}.micros)`;
  const part = (name: string): string => `date_part('${name}', ${value})`;
  const months = `(${part('year')} * 12 + ${part('month')})::INTEGER`;
  const micros = `(${part('hour')} * 60 + ${part('minute')}) * 60000000 + ${part('microsecond')}`;
  return `{'months': ${months}, 'days': ${part('day')}::INTEGER, 'micros': ${micros}}`;
}

function unionForm(type: DataType & { kind: 'union' }, value: string, direction: Direction, depth: number): string {
  if (direction === 'store') {
    const members = type.members.map(
      ({ name, type: member }, at) =>
        `'m${at}': ${convert(member, `union_extract(${value}, ${quoteString(name)})`, direction, depth)}`,
    );
    return `{'tag': enum_code(union_tag(${value})), ${members.join(', ')}}`;
  }
  const cases = type.members.map(({ name, type: member }, at) => {
    const inner = `CAST(${convert(member, `${value}.m${at}`, direction, depth)} AS ${engineTypeName(member)})`;
    return `WHEN ${at} THEN CAST(union_value(${quoteIdentifier(name)} := ${inner}) AS ${engineTypeName(type)})`;
  });
  return `CASE ${value}.tag ${cases.join(' ')} END`;
}

function convert(type: DataType, sql: string, direction: Direction, depth = 0): string {
  if (!needsForm(type)) return sql;
  const value = `(${sql})`;
  const item = `item${depth}`;
  const inner = (of: DataType, expression: string): string => convert(of, expression, direction, depth + 1);
  const unlessNull = (form: string): string => `CASE WHEN ${value} IS NOT NULL THEN ${form} END`;
  switch (type.kind) {
    case 'list':
    case 'fixedList':
      return `list_transform(${value}, lambda ${item}: ${inner(type.item, item)})`;
    case 'map': {
      const entry = `{'key': ${inner(type.key, `${item}.key`)}, 'value': ${inner(type.value, `${item}.value`)}}`;
      return `map_from_entries(list_transform(map_entries(${value}), lambda ${item}: ${entry}))`;
    }
    case 'struct': {
      const names = type.fields.map(({ name }) => quoteString(name));
      return unlessNull(
        `{${type.fields.map((field, at) => `${names[at]}: ${inner(field.type, `struct_extract(${value}, ${names[at]})`)}`).join(', ')}}`,
      );
    }
    case 'timestamp':
      // The engine's Parquet writer fails on an infinite timestamp in seconds.
      return direction === 'store' ? `CAST(${value} AS TIMESTAMP)` : value;
    case 'union':
      return unlessNull(unionForm(type, value, direction, depth));
    default:
      return unlessNull(intervalForm(value, direction));
  }
}

/** The select list that turns rows into a file's columns. */
export const storedColumns = (schema: Schema): string =>
  schema
    .map(({ name, type }, at) => `${convert(type, quoteIdentifier(name), 'store')} AS ${columnName(at)}`)
    .join(', ');

/** The select list that turns a file's columns back into rows. */
export const readColumns = (schema: Schema): string =>
  schema
    .map(
      ({ name, type }, at) =>
        `CAST(${convert(type, columnName(at), 'read')} AS ${engineTypeName(type)}) AS ${quoteIdentifier(name)}`,
    )
    .join(', ');
