import { LRUCache } from 'lru-cache';
import type { DataType, Schema } from '../../contracts/types.ts';
import type { EmbeddedEngine } from '../../engine/engine.ts';
import type { Query, Source } from '../../sql/ast.ts';
import { NULL } from '../../sql/build.ts';
import { printQuery } from '../../sql/print/engine-sql.ts';
import { emptyRelation } from '../../sql/relations.ts';
import type { RewrittenQuery } from '../../sql/rewrite/spice-dialect.ts';
import { bottomUp } from '../../sql/walk.ts';
import { announcedSchema } from '../execute/engine/result-types.ts';

const blank = bottomUp({ expr: (expr) => (expr.kind === 'constant' ? { ...expr, text: '' } : expr) });

/** The values in WHERE and LIMIT cannot change a result's schema. */
const withoutFilterValues = bottomUp({
  query(query) {
    const { body } = query;
    const filtered = body.kind === 'select' && body.where ? { ...body, where: blank.expr(body.where) } : body;
    return { ...query, body: filtered, limit: query.limit && NULL, offset: query.offset && NULL };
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
