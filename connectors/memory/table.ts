import type { Engine, TypedRelation } from '../../src/contracts/engine.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { Table } from '../../src/contracts/table.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { type Edit, ROW_ID, type WriteOptions, type Writer, type Written } from '../../src/contracts/writer.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { columnList, emptyRelation, paddedRelation } from '../../src/sql/relations.ts';

/** Fewer deleted rows than this are not worth reclaiming. */
const MIN_DEAD_ROWS = 100_000;
const ID = quoteIdentifier(ROW_ID.name);

const tableAt = (sql: string, schema: Schema): Table => ({
  schema,
  relation: sql,
  scan: async () => ({ kind: 'relation', sql }),
});

/** Writes to an engine table that has `schema` and then `ROW_ID`. Each edit is one statement of the engine. */
class MemoryWriter implements Writer {
  readonly #engine: Engine;
  readonly #table: string;
  readonly #schema: Schema;
  readonly #key: readonly string[];
  #lastId = 0;
  #liveRows = 0;
  #deadRows = 0;

  constructor(engine: Engine, table: string, schema: Schema, key: readonly string[]) {
    this.#key = key;
    this.#engine = engine;
    this.#table = table;
    this.#schema = schema;
  }

  async write(edit: Edit, options: WriteOptions): Promise<Written> {
    await this.#reclaim();
    const rows =
      edit.kind === 'insert' ? edit.rows : await edit.choose(tableAt(this.#table, [...this.#schema, ROW_ID]));
    const changedKey = edit.kind === 'update' && rows.schema.find(({ name }) => this.#key.includes(name));
    if (changedKey)
      throw new SpiceError(
        'invalid_query',
        `'${changedKey.name}' is part of the key. Delete the row, and insert it again.`,
      );
    const [counted] = await this.#engine.rows(`SELECT count(*) AS n FROM ${rows.sql}`, options);
    const count = Number(counted?.n);
    const written = { count, ...(options.returning && (await this.#rowsOf(edit.kind, rows, options))) };
    await options.beforeCommit(written);
    await this.#engine.run(this.#statement(edit.kind, rows));
    if (edit.kind === 'insert') this.#lastId += count;
    if (edit.kind === 'delete') this.#deadRows += count;
    this.#liveRows += { insert: count, update: 0, delete: -count }[edit.kind];
    return written;
  }

  get #sameKey(): string {
    return this.#key
      .map(quoteIdentifier)
      .map((name) => `t.${name} IS NOT DISTINCT FROM v.${name}`)
      .join(' AND ');
  }

  /** New rows with every column and an id. Of those that share a key, only the last. */
  #numbered({ sql, schema }: TypedRelation): string {
    const padded = paddedRelation(
      sql,
      this.#schema,
      schema.map(({ name }) => name),
    );
    const numbered = `(SELECT *, ${this.#lastId} + row_number() OVER () AS ${ID} FROM ${padded})`;
    const key = this.#key.map(quoteIdentifier).join(', ');
    return key ? `(FROM ${numbered} QUALIFY ${ID} = max(${ID}) OVER (PARTITION BY ${key}))` : numbered;
  }

  #statement(kind: Edit['kind'], { sql, schema }: TypedRelation): string {
    const table = this.#table;
    if (kind === 'insert') {
      const added = this.#numbered({ sql, schema });
      if (this.#key.length === 0) return `INSERT INTO ${table} FROM ${added}`;
      return `MERGE INTO ${table} AS t USING ${added} AS v ON ${this.#sameKey} WHEN MATCHED THEN UPDATE WHEN NOT MATCHED THEN INSERT`;
    }
    if (kind === 'delete') return `DELETE FROM ${table} WHERE ${ID} IN (SELECT ${ID} FROM ${sql})`;
    const assignments = schema.slice(1).map(({ name }) => `${quoteIdentifier(name)} = v.${quoteIdentifier(name)}`);
    return `UPDATE ${table} AS t SET ${assignments.join(', ')} FROM ${sql} AS v WHERE t.${ID} = v.${ID}`;
  }

  async #rowsOf(kind: Edit['kind'], rows: TypedRelation, options: WriteOptions): Promise<Omit<Written, 'count'>> {
    const schema = this.#schema;
    const given = rows.schema.map(({ name }) => name);
    const chosen = async (columns: string, join = `${rows.sql} AS v USING (${ID})`): Promise<TypedRelation> => {
      const held = await this.#engine.materialise(`SELECT ${columns} FROM ${this.#table} AS t JOIN ${join}`, options);
      options.hold(held);
      return { sql: held.sql, schema };
    };
    if (kind === 'insert') {
      const added = { sql: `(SELECT ${columnList(schema)} FROM ${this.#numbered(rows)})`, schema };
      if (this.#key.length === 0) return { added };
      return { added, removed: await chosen(columnList(schema, 't'), `${added.sql} AS v ON ${this.#sameKey}`) };
    }
    const updated = schema.map((field) => columnList([field], given.includes(field.name) ? 'v' : 't'));
    return {
      removed: await chosen(columnList(schema, 't')),
      added: kind === 'update' ? await chosen(updated.join(', ')) : undefined,
    };
  }

  /** The engine never frees deleted rows in memory, so a table of mostly such rows is copied. */
  async #reclaim(): Promise<void> {
    if (this.#deadRows < Math.max(this.#liveRows, MIN_DEAD_ROWS)) return;
    await this.#engine.run(`CREATE OR REPLACE TABLE ${this.#table} AS FROM ${this.#table}`);
    this.#deadRows = 0;
  }
}

/** An empty table in the engine, which takes writes. */
export async function openMemoryTable(
  engine: Engine,
  schema: Schema,
  key: readonly string[],
  signal: AbortSignal,
): Promise<Table> {
  const { sql, release } = await engine.materialise(`FROM ${emptyRelation([...schema, ROW_ID])}`, { signal });
  return {
    ...tableAt(`(SELECT ${columnList(schema)} FROM ${sql})`, schema),
    refresh: { schemaIsFixed: true },
    writer: new MemoryWriter(engine, sql, schema, key),
    close: async () => release?.(),
  };
}
