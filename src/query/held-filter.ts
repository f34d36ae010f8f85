/* A filtered export from held batches: the engine evaluates the condition, and gives only the numbers of the rows. */

import type { Batch, BatchStream, Column } from '../contracts/batch.ts';
import type { Engine } from '../contracts/engine.ts';
import type { SteadyRows, Table } from '../contracts/table.ts';
import type { Schema } from '../contracts/types.ts';
import { viewOf } from '../encoding/layout.ts';
import { isFlat, takeRows } from '../encoding/take-rows.ts';
import type { Query, Template } from '../sql/ast.ts';
import { sameName } from '../sql/scope.ts';
import { partHolding } from '../util/bisect.ts';

const ROW_ID = 'rowid';
/** As a column it would be hidden, as it is from users. */
const ROW_NUMBER: Template = { kind: 'template', parts: [ROW_ID], args: [] };
/** Only the low half of a row's number is read. */
const MAX_ROWS = 2 ** 31 - 1;

const gapless = new WeakMap<SteadyRows, Promise<boolean>>();

/** The engine hands over numbers as quickly as they can be taken from a batch, and nested values more quickly. */
export const gainsFromHolding = (columns: Schema): boolean =>
  columns.every(({ type }) => isFlat(type)) && columns.some(({ type }) => ['utf8', 'binary'].includes(type.kind));

/** The query with the engine's number of each row in place of its columns. */
export function rowIdQuery(query: Query, table: Table): Query | undefined {
  const { body } = query;
  if (body.kind !== 'select' || body.from?.kind !== 'source') return undefined;
  if (table.schema.some(({ name }) => sameName(name, ROW_ID))) return undefined;
  return { ...query, body: { ...body, items: [{ expr: ROW_NUMBER, alias: undefined }] } };
}

/** Deleted rows keep their numbers. */
export function hasNoGaps(engine: Engine, table: Table, steady: SteadyRows): Promise<boolean> {
  const known =
    gapless.get(steady) ??
    engine.rows(`SELECT max(${ROW_ID}) + 1 = count(*) AND count(*) <= ${MAX_ROWS} AS ok FROM ${table.relation}`).then(
      ([row]) => row?.ok === true,
      () => false,
    );
  gapless.set(steady, known);
  return known;
}

/** The rows of `held` whose numbers come from `rowIds`, in that order. */
export class ChosenRows implements BatchStream {
  readonly schema: Schema;
  readonly #held: readonly Batch[];
  /** The number of each batch's first row, and then the count of all. */
  readonly #starts: number[] = [0];
  readonly #rowIds: BatchStream;
  /** The numbers still to be served, of two words each. */
  #pending: Int32Array = new Int32Array(0);

  constructor(schema: Schema, held: readonly Batch[], rowIds: BatchStream) {
    this.schema = schema;
    this.#held = held;
    this.#rowIds = rowIds;
    for (const { length } of held) this.#starts.push((this.#starts.at(-1) as number) + length);
  }

  async next(): Promise<Batch | undefined> {
    while (this.#pending.length === 0) {
      const numbers = await this.#rowIds.next();
      if (!numbers) return undefined;
      this.#pending = viewOf(numbers.columns[0] as Column, Int32Array);
    }
    const holder = partHolding(this.#starts, this.#pending[0] as number);
    const rows = rowsWithin(this.#pending, this.#starts[holder] as number, this.#starts[holder + 1] as number);
    this.#pending = this.#pending.subarray(2 * rows.length);
    return takeRows(this.schema, this.#held[holder] as Batch, rows);
  }

  close(): void {
    this.#rowIds.close();
  }
}

/** The leading numbers that lie from `start` up to `end`, counted from `start`. */
function rowsWithin(numbers: Int32Array, start: number, end: number): Int32Array {
  const rows = new Int32Array(Math.min(numbers.length / 2, end - start));
  let count = 0;
  for (; count < rows.length; count++) {
    const number = numbers[2 * count] as number;
    if (number < start || number >= end) break;
    rows[count] = number - start;
  }
  return rows.subarray(0, count);
}
