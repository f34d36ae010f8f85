import type { Index } from '../../contracts/accelerator.ts';
import type { TypedRelation } from '../../contracts/engine.ts';
import { messageOf, SpiceError } from '../../contracts/errors.ts';
import type { Schema } from '../../contracts/types.ts';
import { parseStoredQuery } from '../../query/stored-sql.ts';
import type { AccelerationConfig, DatasetConfig } from '../../spicepod/config.ts';
import type { Parser } from '../../sql/parse/parser.ts';
import { clustered } from '../../sql/relations.ts';
import { bottomUp } from '../../sql/walk.ts';
import { fieldFor, findField } from './columns.ts';

/** The columns that the expressions of `partition_by` read. */
export async function partitionColumns(parser: Parser, expressions: readonly string[]): Promise<string[]> {
  const columns: string[] = [];
  for (const expression of expressions) {
    const invalid = (reason: string): SpiceError =>
      new SpiceError('invalid_query', `partition_by '${expression}' is not valid. ${reason}`);
    const query = await parseStoredQuery(parser, `SELECT (${expression}\n)`).catch((error) => {
      throw invalid(messageOf(error));
    });
    const before = columns.length;
    bottomUp({
      expr(expr) {
        if (expr.kind === 'column') columns.push(expr.path.at(-1) as string);
        return expr;
      },
    }).query(query);
    if (columns.length === before) throw invalid('It must use a column.');
  }
  return [...new Set(columns)];
}

/** How a copy's rows are arranged. It changes no answer, so a copy with another layout is rebuilt from itself. */
export class Layout {
  readonly #acceleration: AccelerationConfig;
  readonly #timeColumn: string | undefined;
  readonly #partitionColumns: readonly string[];

  constructor({ time }: DatasetConfig, acceleration: AccelerationConfig, partitionColumns: readonly string[]) {
    const looksUpTime = acceleration.refresh.mode === 'append' || acceleration.retention?.period !== undefined;
    this.#acceleration = acceleration;
    this.#timeColumn = looksUpTime ? time?.column : undefined;
    this.#partitionColumns = partitionColumns;
  }

  get id(): string {
    return JSON.stringify([this.#acceleration.indexes, this.#partitionColumns, this.#timeColumn]);
  }

  get sortsRows(): boolean {
    return this.#partitionColumns.length > 0;
  }

  /** `changeKey` holds the columns that a change feed identifies rows by. */
  indexes(schema: Schema, changeKey: readonly string[] = []): Index[] {
    const named = (columns: readonly string[], setting: string): string[] =>
      columns.map((column) => fieldFor(schema, column, setting).name);
    const time = this.#timeColumn && findField(schema, this.#timeColumn);
    const implied = [
      ...this.#acceleration.keys.filter(({ primary }) => primary).map(({ columns }) => named(columns, 'primary_key')),
      changeKey,
      time ? [time.name] : [],
      named(this.#partitionColumns, 'partition_by'),
    ];
    const all = [
      ...this.#acceleration.indexes.map((columns) => ({ columns: named(columns, 'indexes'), declared: true })),
      ...implied.filter((columns) => columns.length > 0).map((columns) => ({ columns, declared: false })),
    ];
    const texts = all.map(({ columns }) => JSON.stringify(columns));
    return all.filter((_, at) => texts.indexOf(texts[at] as string) === at);
  }

  /** The keys and `indexes`. Where the spicepod names no `indexes`, the source's own stand in, as far as the copy has their columns. */
  memoryIndexes(
    schema: Schema,
    changeKey: readonly string[] = [],
    ofSource: readonly (readonly string[])[] = [],
  ): string[][] {
    const { keys, indexes } = this.#acceleration;
    const wanted = [...keys.map(({ columns }) => columns), changeKey, ...(indexes.length > 0 ? indexes : ofSource)];
    const lists = wanted.filter((columns) => columns.length > 0);
    // Retention and appends remove rows by their time.
    if (lists.length > 0 && this.#timeColumn) lists.push([this.#timeColumn]);
    return lists.map((columns) => columns.map((column) => findField(schema, column)?.name ?? column));
  }

  /** Sorting by a partition's columns keeps each partition together, and lets statistics skip the others. */
  arranged(rows: TypedRelation): TypedRelation {
    const fields = this.#partitionColumns.map((column) => fieldFor(rows.schema, column, 'partition_by'));
    return clustered(rows, fields);
  }
}
