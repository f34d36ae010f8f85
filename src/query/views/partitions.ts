import { Readable } from 'node:stream';
import type { Dataset, DatasetMention } from '../../catalog/catalog.ts';
import type { Engine, TypedRelation } from '../../contracts/engine.ts';
import type { Part } from '../../contracts/table.ts';
import { displayName } from '../../contracts/table-name.ts';
import { type Field, INT32, type Schema, UTF8 } from '../../contracts/types.ts';
import { batchFromRows } from '../../encoding/cells.ts';
import type { Expr } from '../../sql/ast.ts';
import { column, selectFrom } from '../../sql/build.ts';
import { printQuery } from '../../sql/print/engine-sql.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../../sql/quote.ts';
import { nameColumns } from '../../sql/rewrite/name-columns.ts';
import { toEngineDialect } from '../../sql/rewrite/spice-dialect.ts';
import { sameName } from '../../sql/scope.ts';
import { Lineage, type Origin, Untraceable } from '../../sql/views/lineage.ts';
import { containsExpr } from '../../sql/walk.ts';
import type { CompiledQuery } from '../plan/compile.ts';
import type { Input } from './inputs.ts';

/** Their text tells them apart exactly as the engine's equality does. */
const KEY_KINDS = new Set(['boolean', 'int', 'decimal', 'utf8', 'date', 'timestamp']);

/** A partition's values as text, in the order of the key's columns. */
export type Values = readonly (string | null)[];

function columnsIn(expr: Expr): string[] {
  const names: string[] = [];
  containsExpr(expr, (each) => each.kind === 'column' && !names.push(each.path[0] as string));
  return names;
}

/** Which of a view's partitions each file of its datasets leads to. */
export class Partitioning {
  /** The view's columns that tell its partitions apart. */
  readonly key: Schema;
  /** For each mention whose files lead to partitions, the key's columns over its own. */
  readonly #exprs: ReadonlyMap<DatasetMention, readonly Expr[]>;

  /** Uses those of `columns` that follow from the files' partitions. Throws `Untraceable` if none does. */
  constructor(
    compiled: CompiledQuery,
    schema: Schema,
    columns: readonly string[],
    inputs: ReadonlyMap<Dataset, Input>,
  ) {
    const lineage = new Lineage(nameColumns(compiled.guarded));
    const traced: { field: Field; origins: Origin[] }[] = [];
    const problems: unknown[] = [];
    for (const name of columns) {
      try {
        const at = schema.findIndex((field) => sameName(field.name, name));
        const field = schema[at];
        if (!field || !KEY_KINDS.has(field.type.kind))
          throw new Untraceable(`'${name}' is not of a type that partitions are told by`);
        const origins = lineage.originsOf(at);
        for (const origin of origins) checkConstant(origin, inputs);
        const first = traced[0]?.origins ?? origins;
        if (origins.every(({ source }, place) => source === first[place]?.source)) traced.push({ field, origins });
      } catch (error) {
        if (!(error instanceof Untraceable)) throw error;
        problems.push(error);
      }
    }
    if (!traced[0]) throw problems[0];
    this.key = traced.map(({ field }) => field);
    this.#exprs = new Map(
      traced[0].origins.map(({ source }, place) => [
        source as DatasetMention,
        traced.map(({ origins }) => (origins[place] as Origin).expr),
      ]),
    );
  }

  leads(mention: DatasetMention): boolean {
    return this.#exprs.has(mention);
  }

  /** The dataset's columns that the key is computed from. */
  columnsOf(dataset: Dataset): string[] {
    const exprs = [...this.#exprs].flatMap(([mention, each]) => (mention.dataset === dataset ? each : []));
    return [...new Set(exprs.flatMap(columnsIn))];
  }

  valuesIn(part: Part, dataset: Dataset): Values {
    const { constants } = part;
    return this.columnsOf(dataset).map((name) => constants.get(name) ?? null);
  }

  /** The key that each of a mention's `values` leads to, computed as the view computes it. */
  async keysOf(
    mention: DatasetMention,
    values: readonly Values[],
    engine: Engine,
    signal: AbortSignal,
  ): Promise<Values[]> {
    const fields = this.columnsOf(mention.dataset).map(
      (name) => mention.schema.find((field) => field.name === name) as Field,
    );
    const distinct = new Map(values.map((each) => [JSON.stringify(each), each]));
    const place: Field = { name: 'spice:place', type: INT32 };
    const texts = [place, ...fields.map(({ name }) => ({ name, type: UTF8 }))];
    const rows = [...distinct.values()].map((each, at) => [at, ...each]);
    const staged = await engine.stage(texts, Readable.from([batchFromRows(texts, rows)]), signal);
    try {
      const typed = [place, ...fields].map(
        ({ name, type }) => `${quoteIdentifier(name)}::${engineTypeName(type)} AS ${quoteIdentifier(name)}`,
      );
      const items = (this.#exprs.get(mention) ?? []).map((expr, at) => ({ expr, alias: `key${at}` }));
      const from = {
        kind: 'source',
        source: { schema: [place, ...fields] },
        alias: 'parts',
        columnAliases: [],
      } as const;
      const { query } = toEngineDialect(selectFrom(from, [{ expr: column(place.name), alias: 'place' }, ...items]));
      const list = this.key.map(({ type }, at) => `key${at}::${engineTypeName(type)}::VARCHAR`);
      const sql = printQuery(query, () => `(SELECT ${typed.join(', ')} FROM ${staged.sql})`);
      const found = await engine.rows(`SELECT [${list.join(', ')}] AS key FROM (${sql}) ORDER BY place`, { signal });
      const byText = new Map([...distinct.keys()].map((text, at) => [text, found[at]?.key as Values]));
      return values.map((each) => byText.get(JSON.stringify(each)) as Values);
    } finally {
      staged.release?.();
    }
  }

  relationOf(keys: readonly Values[]): TypedRelation {
    const rows = keys.map((key) => `(${key.map((text) => (text === null ? 'NULL' : quoteString(text))).join(', ')})`);
    const columns = this.key.map(
      ({ name, type }, at) => `col${at}::${engineTypeName(type)} AS ${quoteIdentifier(name)}`,
    );
    return { sql: `(SELECT ${columns.join(', ')} FROM (VALUES ${rows.join(', ')}))`, schema: this.key };
  }
}

function checkConstant({ source, expr }: Origin, inputs: ReadonlyMap<Dataset, Input>): void {
  const { dataset } = source as DatasetMention;
  const input = inputs.get(dataset);
  const label = displayName(dataset.name);
  if (typeof input !== 'object') throw new Untraceable(`${label} is not read from its files`);
  const names = columnsIn(expr);
  for (const { constants } of input.parts) {
    const varying = names.find((name) => !constants.has(name));
    if (varying) throw new Untraceable(`'${varying}' is not a partition column of all the files of ${label}`);
  }
}
