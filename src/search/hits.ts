/* An index's hits as SQL. */

import type { Batch } from '../contracts/batch.ts';
import { scanOf } from '../contracts/table.ts';
import { type Field, FLOAT64, type Schema, UTF8 } from '../contracts/types.ts';
import type { HeldRows, Workspace } from '../datasets/copy/workspace.ts';
import { batchFromRows } from '../encoding/cells.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../sql/quote.ts';
import { columnList } from '../sql/relations.ts';
import type { Hit } from './index/documents.ts';

export const SCORE: Field = { name: 'spice:score', type: FLOAT64 };
export const DIGEST: Field = { name: 'spice:digest', type: UTF8 };

/** More hits than this go to the engine as a table, not as text. */
export const MOST_INLINE_HITS = 4096;
const MOST_INLINE_CHARACTERS = 2 ** 16;

/** One string parses far sooner than a constant for each value, but only plain words may go in it. */
function columnOf({ name, type }: Field, values: readonly unknown[], isPlain = type.kind !== 'utf8'): string {
  const list = isPlain ? `'[${values}]'` : `[${values.map((value) => quoteString(value as string))}]`;
  return `unnest(${list}::${engineTypeName(type)}[]) AS ${quoteIdentifier(name)}`;
}

const scoresOf = (hits: readonly Hit[]): string =>
  columnOf(
    SCORE,
    hits.map((hit) => hit.score),
  );

/** A hit for each of the best `limit` rows. */
export const hitsByRow = (hits: readonly Hit[], limit: number): Hit[] =>
  hits.flatMap((hit) => Array<Hit>(Math.min(hit.uses, limit)).fill(hit)).slice(0, limit);

/** The same rows as `inlineRows`, the first `count` of them. Each field is the `key`, the text or `SCORE`. */
export function batchOfHits(hits: Hit[], fields: Schema, key: Field | undefined, count: number): Batch | undefined {
  if (key && hits.some(({ seek }) => seek === null)) return undefined;
  const keyOf = ({ seek }: Hit): bigint | string =>
    key?.type.kind === 'int' ? BigInt(seek as string) : (seek as string);
  const byKey = (a: bigint | string, b: bigint | string): number =>
    typeof a === 'string' ? Buffer.from(a).compare(Buffer.from(b as string)) : Number(a - (b as bigint));
  const best = hits.sort((a, b) => b.score - a.score || (key ? byKey(keyOf(a), keyOf(b)) : 0)).slice(0, count);
  const cellOf = (hit: Hit, field: Field) =>
    field === SCORE ? hit.score : field.name === key?.name ? keyOf(hit) : (hit.body ?? null);
  return batchFromRows(
    fields,
    best.map((hit) => fields.map((field) => cellOf(hit, field))),
  );
}

/** With the columns `DIGEST` and `SCORE`. */
export async function hitTable(work: Workspace, hits: readonly Hit[]): Promise<string> {
  const digests = hits.map((hit) => hit.digest);
  if (hits.length <= MOST_INLINE_HITS) return `(SELECT ${columnOf(DIGEST, digests, true)}, ${scoresOf(hits)})`;
  const rows = hits.map((hit) => [hit.digest, hit.score]);
  return (await work.receive(scanOf([batchFromRows([DIGEST, SCORE], rows)]), [DIGEST, SCORE])).sql;
}

/** Rows made of the hits alone: each wanted field is the `key` or the text. Undefined if they are too long for SQL. */
export function inlineRows(hits: readonly Hit[], wanted: Schema, key: Field | undefined): HeldRows | undefined {
  if (hits.reduce((sum, { body }) => sum + (body?.length ?? 0), 0) > MOST_INLINE_CHARACTERS) return undefined;
  const seeks = hits.map((hit) => hit.seek);
  const bodies = hits.map((hit) => hit.body);
  if (key && seeks.includes(null)) return undefined;
  const texts = wanted.filter(({ name }) => name !== key?.name).map((field) => columnOf(field, bodies));
  const all = `SELECT ${[...(key ? [columnOf(key, seeks)] : []), ...texts, scoresOf(hits)].join(', ')}`;
  const schema = [...wanted, SCORE];
  const order = `${columnList([SCORE])} DESC${key ? `, ${columnList([key])}` : ''}`;
  return { sql: `(SELECT ${columnList(schema)} FROM (${all}) ORDER BY ${order})`, schema, rowCount: hits.length };
}
