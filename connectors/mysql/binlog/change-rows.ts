import type { Batch } from '../../../src/contracts/batch.ts';
import { changeSchema, type Operation, SchemaChanged } from '../../../src/contracts/feed.ts';
import type { Schema } from '../../../src/contracts/types.ts';
import { decodeColumn } from '../decode.ts';
import type { Fields } from '../fields.ts';
import type { Image } from './images.ts';
import type { Expression, Printer, Value } from './values.ts';

/** One SELECT has at most so many expressions, and ends with the one that takes it past this length. */
const MAX_EXPRESSIONS = 500;
const MAX_SQL_LENGTH = 2 ** 19;

/** Where a column of the dataset is in an image, and how it is read. */
export interface ColumnReader {
  readonly at: number;
  readonly print: Printer;
}

/** Gives a text for each expression. */
export type Evaluate = (expressions: readonly string[]) => Promise<string[]>;

const isExpression = (value: Value): value is Expression =>
  typeof value === 'object' && value !== null && 'sql' in value;

function fieldsOf(values: readonly (string | Buffer | null)[]): Fields {
  const starts = new Int32Array(values.length);
  const lengths = new Int32Array(values.length);
  let size = 0;
  for (const [row, value] of values.entries()) {
    starts[row] = size;
    lengths[row] = value === null ? -1 : Buffer.byteLength(value);
    size += Math.max(0, lengths[row]);
  }
  const bytes = Buffer.allocUnsafe(size);
  for (const [row, value] of values.entries()) {
    if (typeof value === 'string') bytes.write(value, starts[row] as number);
    else if (value) bytes.set(value, starts[row]);
  }
  return { bytes, starts, lengths };
}

/** Gathers rows of `changeSchema`. */
export class ChangeRows {
  readonly #schema: Schema;
  readonly #columns: Value[][];

  constructor(table: Schema) {
    this.#schema = changeSchema(table);
    this.#columns = this.#schema.map(() => []);
  }

  /** A column without a reader is NULL. */
  add(operation: Operation, readers: readonly (ColumnReader | undefined)[] = [], bytes?: Buffer, image?: Image): void {
    const columns = this.#columns;
    const width = columns.length - 2;
    for (let column = 0; column < width; column++) {
      const reader = readers[column];
      const start = reader && image ? (image[reader.at * 2] as number) : -1;
      const value =
        reader && bytes && start >= 0 ? reader.print(bytes, start, image?.[reader.at * 2 + 1] as number) : null;
      columns[column]?.push(value);
    }
    columns[width]?.push(operation);
    columns[width + 1]?.push(operation === 'cascade' ? readers.map((reader) => (reader ? '0' : '1')).join('') : null);
  }

  async finish(evaluate: Evaluate): Promise<Batch> {
    const wanted = new Set(this.#columns.flatMap((values) => values.filter(isExpression).map(({ sql }) => sql)));
    const answers = await answersTo([...wanted], evaluate);
    const columns = this.#schema.map((field, at) => {
      const values = (this.#columns[at] as Value[]).map((value) =>
        isExpression(value) ? (answers.get(value.sql) as string) : value,
      );
      return decodeColumn(fieldsOf(values), field);
    });
    return { length: this.#columns[0]?.length ?? 0, columns };
  }
}

async function answersTo(expressions: readonly string[], evaluate: Evaluate): Promise<Map<string, string>> {
  const answers = new Map<string, string>();
  while (answers.size < expressions.length) {
    const some: string[] = [];
    let length = 0;
    for (const sql of expressions.slice(answers.size, answers.size + MAX_EXPRESSIONS)) {
      if (length < MAX_SQL_LENGTH) some.push(sql);
      length += sql.length;
    }
    // The mark tells an empty text from NULL.
    const texts = await evaluate(some.map((sql) => `CONCAT('=', ${sql})`));
    if (texts.includes('')) throw new SchemaChanged('MySQL can no longer say what a value in its log means.');
    for (const [at, sql] of some.entries()) answers.set(sql, (texts[at] as string).slice(1));
  }
  return answers;
}
