import { BOOLEAN, FLOAT64, INT64, UTF8 } from '../../contracts/types.ts';
import { computed, numberOf, type SqlType, type Typed, text, textOf } from './typed.ts';

/** A document, and the keys and indexes that lead into it. */
export type Path = readonly Typed[];

export function pathOf([document, ...keys]: Path): Path {
  const { json, type } = document as Typed;
  if (json) return [...json, ...keys];
  if (type?.kind === 'union')
    return [
      computed(UTF8, `coalesce(union_extract($1, 'object'), union_extract($1, 'array'))`, document as Typed),
      ...keys,
    ];
  return [
    type?.kind === 'utf8'
      ? (document as Typed)
      : computed(
          UTF8,
          type?.kind === 'null' || !type ? 'CAST($1 AS VARCHAR)' : 'CAST(to_json($1) AS VARCHAR)',
          document as Typed,
        ),
    ...keys,
  ];
}

/** The value exactly as the document spells it. It is found in JavaScript, so only when the engine's reading will not do. */
export const asWritten = (path: Path): Typed =>
  computed(
    UTF8,
    `spice_json_at($1, CAST(json_array(${path.slice(1).map((_, at) => `$${at + 2}`)}) AS VARCHAR))`,
    ...path,
  );

function stepOf(key: Typed): string | undefined {
  const name = textOf(key);
  const index = numberOf(key);
  if (name !== undefined) return /^[^"\\*]+$/.test(name) ? `."${name}"` : undefined;
  return index !== undefined && Number.isSafeInteger(index) && index >= 0 ? `[${index}]` : undefined;
}

/** The value as compact JSON. NULL if it is missing or the document is not valid. */
export function valueAt(path: Path): Typed {
  const steps = path.slice(1).map(stepOf);
  const [document, place] = steps.includes(undefined)
    ? [asWritten(path), '$']
    : [path[0] as Typed, `$${steps.join('')}`];
  return computed(UTF8, 'CAST(json_extract(TRY_CAST($1 AS JSON), $2) AS VARCHAR)', document, text(place));
}

export const STRING = `json_extract_string($1, '$')`;
export const INTEGER = "regexp_full_match($1, '-?\\d+')";
const AS_SCALAR: Readonly<Record<string, readonly [SqlType, string]>> = {
  utf8: [UTF8, `CASE WHEN $1[1] = '"' THEN ${STRING} END`],
  int: [INT64, `CASE WHEN ${INTEGER} THEN TRY_CAST($1 AS BIGINT) END`],
  float: [FLOAT64, 'TRY_CAST($1 AS DOUBLE)'],
  boolean: [BOOLEAN, "CASE $1 WHEN 'true' THEN true WHEN 'false' THEN false END"],
};

/** The value if it is of this kind, else NULL. Undefined for a type that JSON has no values of. */
export function jsonAs(path: Path, { kind }: SqlType): Typed | undefined {
  const [type, sql] = AS_SCALAR[kind === 'decimal' ? 'float' : kind] ?? [];
  return sql === undefined ? undefined : computed(type, sql, valueAt(path));
}
