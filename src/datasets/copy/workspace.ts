import type { Rows } from '../../contracts/accelerator.ts';
import type { Engine, TypedRelation } from '../../contracts/engine.ts';
import type { Filter, Relation, Scan, Table } from '../../contracts/table.ts';
import type { Field, Schema } from '../../contracts/types.ts';
import { contentBytes } from '../../encoding/batch-ops.ts';
import { keyFilter } from '../../query/execute/federated/join-keys.ts';
import { Holdings, relationOf } from '../../query/execute/federated/staging.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { columnList } from '../../sql/relations.ts';
import { relationOver } from '../../sql/small-relation.ts';
import { readIfFew } from '../../util/read-if-few.ts';

/** Rows in a scratch table: they can be read many times, always in one order. */
export interface HeldRows extends TypedRelation {
  readonly rowCount: number;
}

/** More rows than this are worth the engine's threads, and would hold up the event loop. */
const FEW_ROWS = 4096;
const FEW_BYTES = 2 ** 20;

export const ROW = quoteIdentifier('spice:row');

/** The rows with their number, from 1, in the column `ROW`. */
export const numbered = (rows: HeldRows): string => `(SELECT *, row_number() OVER () AS ${ROW} FROM ${rows.sql})`;

export const tableOver = ({ sql, schema }: TypedRelation): Table => ({
  schema,
  relation: sql,
  scan: async () => ({ kind: 'relation', sql }),
});

/** The scratch tables of one write, which are dropped together when it ends. */
export class Workspace {
  readonly engine: Engine;
  readonly signal: AbortSignal;
  onProgress: ((fraction: number) => void) | undefined;
  readonly #holdings = new Holdings();

  constructor(engine: Engine, signal: AbortSignal) {
    this.engine = engine;
    this.signal = signal;
  }

  /** Runs a task in a workspace of its own. */
  static async lend<Result>(engine: Engine, signal: AbortSignal, task: (work: Workspace) => Promise<Result>) {
    const work = new Workspace(engine, signal);
    try {
      return await task(work);
    } finally {
      work.release();
    }
  }

  own(relation: Relation, schema: Schema): TypedRelation {
    return { sql: this.#holdings.hold(relation).sql, schema };
  }

  async receive(scan: Scan, schema: Schema): Promise<TypedRelation> {
    return this.own(await relationOf(this.engine, scan, schema, this.signal), schema);
  }

  /** The same, but a few rows stay in their batches. */
  async receiveRows(scan: Scan, schema: Schema): Promise<Rows> {
    if (scan.kind === 'relation') return this.receive(scan, schema);
    let rowCount = 0;
    let bytes = 0;
    const read = await readIfFew(scan.batches, ({ length, columns }) => {
      rowCount += length;
      bytes += contentBytes(columns);
      return rowCount > FEW_ROWS || bytes > FEW_BYTES;
    });
    if (Array.isArray(read)) return { schema, rowCount, batches: read.filter(({ length }) => length > 0) };
    return this.receive({ kind: 'batches', batches: read }, schema).finally(() => read.return?.());
  }

  async relation(rows: Rows): Promise<TypedRelation> {
    const relation = await relationOver(this.engine, rows, { signal: this.signal });
    return { ...this.own(relation, rows.schema), rowCount: rows.rowCount };
  }

  /** At least the rows that pass the filters. */
  async scan(table: Table, fields: Schema = table.schema, filters: readonly Filter[] = []): Promise<TypedRelation> {
    const columns = fields.map(({ name }) => name);
    return this.receive(await table.scan({ columns, filters }, this.signal), fields);
  }

  /** At least the rows whose `key` is found in that column of `wanted`. */
  async lookUp(table: Table, fields: Schema, key: Field, wanted: Relation): Promise<TypedRelation> {
    if (table.relation) return { sql: table.relation, schema: fields };
    const filter = await keyFilter(
      this.engine,
      { from: { field: key }, to: { field: key } },
      wanted.sql,
      [],
      this.signal,
    );
    return this.scan(table, fields, filter ? [filter] : []);
  }

  async select(sql: string, schema: Schema): Promise<HeldRows> {
    const table = await this.engine.materialise(sql, { signal: this.signal, onProgress: this.onProgress });
    return { ...this.own(table, schema), rowCount: table.rowCount };
  }

  async hold(rows: TypedRelation | HeldRows): Promise<HeldRows> {
    return rows.rowCount !== undefined
      ? (rows as HeldRows)
      : this.select(`SELECT ${columnList(rows.schema)} FROM ${rows.sql}`, rows.schema);
  }

  rows(sql: string): Promise<Record<string, unknown>[]> {
    return this.engine.rows(sql, { signal: this.signal });
  }

  release(): void {
    this.#holdings.release();
  }
}
