/* Tables over documents, whose columns are guessed from a sample. A later value that does not fit is an error, never a guess. */
import { SpiceError } from '../../contracts/errors.ts';
import {
  arrowTypeName,
  BINARY,
  BOOLEAN,
  type DataType,
  FLOAT64,
  INT64,
  type Schema,
  sameType,
  TIMESTAMPTZ,
  UTF8,
} from '../../contracts/types.ts';
import { fitsFloat, fitsInteger } from '../../files/formats/json-observe.ts';
import { MAX_MEMBERS } from '../../files/formats/json-shape.ts';
import type { TextRow } from './kit.ts';

/** One value. `text` is as in `TextRow`, and it is also what a column of text shows. */
export interface Datum {
  readonly type: DataType;
  readonly text: string;
  /** Set for a document inside another, whose text is JSON. */
  readonly members?: Document;
}

/** NULLs are left out. */
export type Document = ReadonlyMap<string, Datum>;

const TEXTS: DataType = { kind: 'list', item: UTF8 };

export const datum = {
  text: (text: string): Datum => ({ type: UTF8, text }),
  boolean: (value: boolean): Datum => ({ type: BOOLEAN, text: String(value) }),
  float: (value: number): Datum => ({ type: FLOAT64, text: String(value) }),
  bytes: (bytes: Uint8Array): Datum => ({ type: BINARY, text: Buffer.from(bytes).toString('hex') }),
  time: (value: Date): Datum => ({ type: TIMESTAMPTZ, text: value.toISOString().replace(/^\+0*/, '') }),
  /** The narrowest type that keeps all its digits. */
  number: (text: string): Datum => ({ type: fitsInteger(text) ? INT64 : fitsFloat(text) ? FLOAT64 : UTF8, text }),
  list: (items: readonly (Datum | undefined)[]): Datum => ({
    type: TEXTS,
    text: JSON.stringify(items.map((item) => item?.text ?? null)),
  }),
};

const fits = ({ type, text }: Datum, column: DataType): boolean =>
  column.kind === 'utf8' ||
  sameType(type, column) ||
  (column.kind === 'float' && type.kind === 'int' && fitsFloat(text));

/** Members of documents become columns of their own, as `a.b`, down to `depth`. */
export function unnested(document: Document, depth: number): Document {
  if (depth <= 0) return document;
  const entries = [...document].flatMap(([name, value]): [string, Datum][] =>
    value.members
      ? [...unnested(value.members, depth - 1)].map(([inner, member]) => [`${name}.${inner}`, member])
      : [[name, value]],
  );
  return new Map(entries);
}

/** The columns of `known` keep their place, and their type where the sample fits it. */
export function inferSchema(sample: readonly Document[], known: Schema = []): Schema {
  const values = new Map<string, Datum[]>(known.map(({ name }) => [name, []]));
  for (const document of sample)
    for (const [name, value] of document) if (!values.get(name)?.push(value)) values.set(name, [value]);
  if (values.size > MAX_MEMBERS)
    throw new SpiceError('source', `The documents have over ${MAX_MEMBERS} fields, which is the limit for columns.`);
  const names = [...values.keys()].map((name) => name.toLowerCase());
  const twice = names.find((name, at) => name === '' || names.indexOf(name) !== at);
  if (twice !== undefined)
    throw new SpiceError(
      'source',
      `The field '${twice}' has no name, or two that differ only in case. Rename it at the source.`,
    );
  return [...values].map(([name, seen]) => {
    const candidates = [known.find((field) => field.name === name)?.type, seen[0]?.type, FLOAT64];
    return { name, type: candidates.find((type) => type && seen.every((value) => fits(value, type))) ?? UTF8 };
  });
}

/** `setting` is the parameter that enlarges the sample. */
export const rowOf = (document: Document, fields: Schema, setting: string): TextRow =>
  fields.map(({ name, type }) => {
    const value = document.get(name);
    if (!value || fits(value, type)) return value?.text ?? null;
    const problem = `The field '${name}' was ${arrowTypeName(type)} in the sample, and is ${arrowTypeName(value.type)} in another document.`;
    throw new SpiceError('source', `${problem} Raise ${setting}, and restart.`);
  });
