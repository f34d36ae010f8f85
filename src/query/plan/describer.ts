import { LRUCache } from 'lru-cache';
import type { DataType, Schema } from '../../contracts/types.ts';
import type { EmbeddedEngine } from '../../engine/engine.ts';
import type { Expr, Query, Source } from '../../sql/ast.ts';
import { NULL } from '../../sql/build.ts';
import { printQuery } from '../../sql/print/engine-sql.ts';
import { emptyRelation } from '../../sql/relations.ts';
import type { RewrittenQuery } from '../../sql/rewrite/spice-dialect.ts';
import { bottomUp } from '../../sql/walk.ts';
import { announcedSchema } from '../execute/engine/result-types.ts';

const blank = bottomUp({
  expr: (expr) => (expr.kind === 'constant' ? { kind: expr.kind, type: expr.type, text: '' } : expr),
});

const isCondition = (expr: Expr): boolean =>
  expr.kind === 'in' ||
  expr.kind === 'between' ||
  (expr.kind === 'binary' && /^(=|<>|[<>]=?|!?~~\*?)$/.test(expr.operator));

/** Blanks the values that cannot change a result's schema: those in conditions, ORDER BY and LIMIT. */
export const withoutFilterValues = bottomUp({
  expr: (expr) => (isCondition(expr) ? blank.expr(expr) : expr),
  from: (from) => (from.kind === 'join' && from.on ? { ...from, on: blank.expr(from.on) } : from),
  query({ body, orderBy, limit, offset, ...rest }) {
    return {
      ...rest,
      body:
        body.kind === 'select'
          ? { ...body, where: body.where && blank.expr(body.where), having: body.having && blank.expr(body.having) }
          : body,
      orderBy: orderBy.map((ordering) => ({ ...ordering, expr: blank.expr(ordering.expr) })),
      limit: limit && NULL,
      offset: offset && NULL,
    };
  },
});

const standIn = (source: Source): string => emptyRelation(source.schema);

/** Asks the engine about a query's types, over empty stand-ins, so that no source is touched. */
export class Describer {
  readonly #engine: EmbeddedEngine;
  readonly #schemas = new LRUCache<string, Schema>({ maxSize: 1 << 20, sizeCalculation: (_, key) => key.length + 256 });

  constructor(engine: EmbeddedEngine) {
    this.#engine = engine;
  }

  async schemaOf(query: Query, wideIntegers: boolean): Promise<Schema> {
    const key = `${wideIntegers} ${printQuery(withoutFilterValues.query(query), standIn)}`;
    let schema = this.#schemas.get(key);
    if (!schema) {
      schema = await this.#engine.describe(printQuery(query, standIn), { wideIntegers });
      this.#schemas.set(key, schema);
    }
    return schema;
  }

  /** The columns that a client gets. */
  async resultOf({ query, wideIntegers, outputs }: RewrittenQuery): Promise<Schema> {
    return announcedSchema(await this.schemaOf(query, wideIntegers), outputs);
  }

  /** The type that the engine infers for each unbound placeholder, by the placeholder's name. */
  async placeholderTypes(query: Query): Promise<(name: string) => DataType | undefined> {
    const types = await this.#engine.parameterTypes(printQuery(query, standIn));
    return (name) => types.get(`p${name}`);
  }
}
