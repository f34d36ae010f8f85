import { type Column, isValid } from '../contracts/batch.ts';
import type { DataType } from '../contracts/types.ts';
import { bufferOf, childFields, childOf, offsetsOf, valuesOf } from './layout.ts';
import { page } from './print/page.ts';
import { printScalar, Source } from './print/source.ts';

/** A row's text for people to read, or null for NULL. */
export type TextReader = (row: number) => string | null;

/** Scalars read as in CSV, without quotes. Nested values read `[1, NULL]`, `{a: 1}` and, for a union, `{a=1}`. */
export function textReader(type: DataType, column: Column): TextReader {
  const read = valueReader(type, column);
  return column.nullCount === 0 ? read : (row) => (isValid(column, row) ? read(row) : null);
}

const childReaders = (type: DataType, column: Column): TextReader[] =>
  childFields(type).map((field, index) => textReader(field.type, childOf(column, index)));

const shown = (read: TextReader | undefined, row: number): string => read?.(row) ?? 'NULL';

const joined = (from: number, to: number, text: (index: number) => string): string =>
  Array.from({ length: to - from }, (_, index) => text(from + index)).join(', ');

function valueReader(type: DataType, column: Column): TextReader {
  const offsets = offsetsOf(column);
  const start = (row: number): number => (type.kind === 'fixedList' ? row * type.size : (offsets[row] as number));
  switch (type.kind) {
    case 'null':
      return () => null;
    case 'utf8':
    case 'binary': {
      const bytes = bufferOf(valuesOf(column));
      return (row) => bytes.toString(type.kind === 'utf8' ? 'utf8' : 'hex', start(row), start(row + 1));
    }
    case 'list':
    case 'fixedList': {
      const [item] = childReaders(type, column);
      return (row) => `[${joined(start(row), start(row + 1), (index) => shown(item, index))}]`;
    }
    case 'map': {
      const entries = childOf(column, 0);
      const key = textReader(type.key, childOf(entries, 0));
      const value = textReader(type.value, childOf(entries, 1));
      return (row) => `{${joined(start(row), start(row + 1), (at) => `${shown(key, at)}: ${shown(value, at)}`)}}`;
    }
    case 'struct': {
      const fields = childReaders(type, column);
      return (row) => `{${type.fields.map(({ name }, index) => `${name}: ${shown(fields[index], row)}`).join(', ')}}`;
    }
    case 'union': {
      const members = childReaders(type, column);
      return (row) => {
        const typeId = valuesOf(column)[row] as number;
        const text = (members[typeId] as TextReader)(row);
        return text === null ? null : `{${type.members[typeId]?.name}=${text}}`;
      };
    }
    default: {
      const source = new Source(type, column);
      return (row) => page.toString('latin1', 0, printScalar(0, source, row));
    }
  }
}
