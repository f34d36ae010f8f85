import type { Caller } from '../../auth/caller.ts';
import { type DataType, type Schema, UTF8 } from '../../contracts/types.ts';
import { readStatement } from '../../sql/parse/statement.ts';
import type { Parameter, QueryRequest } from '../request.ts';
import type { StatementInfo } from '../service.ts';
import { type Compilation, PlanCache } from './plan-cache.ts';
import type { Planner, PlannerParts } from './planner.ts';

const MAY_HAVE_PLACEHOLDER = /[$?:]/;

/** Finds the parameters and columns of statements that are prepared before their values are known. */
export class Descriptions {
  readonly #parts: PlannerParts;
  readonly #planner: Planner;
  /** Many clients prepare a statement anew for each run. */
  readonly #parameters: PlanCache<Schema>;

  constructor(parts: PlannerParts, planner: Planner) {
    this.#parts = parts;
    this.#planner = planner;
    this.#parameters = new PlanCache(parts, (compilation) => this.#infer(compilation));
  }

  async of(request: QueryRequest, caller: Caller): Promise<StatementInfo> {
    const given = request.parameters;
    const parameters = MAY_HAVE_PLACEHOLDER.test(request.sql) ? (await this.#parameters.get(request, caller)).plan : [];
    const schemaWith = async (unbound: (type: DataType) => DataType): Promise<Schema> => {
      const nulls = parameters.map(({ name, type }): [string, Parameter] => [
        name,
        given?.get(name) ?? { type: unbound(type), text: null },
      ]);
      const { plan, values } = await this.#planner.plan({ ...request, parameters: new Map(nulls) }, caller);
      return plan.schema(values);
    };
    const schema = await schemaWith((type) => type).catch((error) => {
      if (parameters.every(({ name }) => given?.has(name))) throw error;
      // Text is only a guess for an open type. `$1 + $2` must still prepare, and then take numbers.
      return schemaWith((type) => (type.kind === 'utf8' ? { kind: 'null' } : type));
    });
    return { schema, parameters };
  }

  async #infer({ request: { sql, parameters: given }, basis }: Compilation): Promise<Schema> {
    const { parser, describer } = this.#parts;
    const statement = readStatement(sql);
    if (!('tokens' in statement)) return [];
    const { query, parameters } = await parser.parse(sql, statement.tokens);
    const inferred = parameters.every((name) => given?.has(name))
      ? undefined
      : await describer.placeholderTypes(basis.compile(query).query);
    return parameters.map((name) => ({ name, type: given?.get(name)?.type ?? inferred?.(name) ?? UTF8 }));
  }
}
