/*
 * Compiles once for each shape of statement. The key is the caller's policy, the dialect and the text with its literals
 * cut out. Under one key lie a few variants, since a compilation may depend on the parameters' types and on some values
 * (see sql/slots.ts). A statement takes the first variant whose guards its values pass, unless the catalog has changed
 * under it. A statement's values are its cuts in order, and then its parameters.
 */
import { LRUCache } from 'lru-cache';
import type { Caller } from '../../auth/caller.ts';
import { type Catalog, onceConnected } from '../../catalog/catalog.ts';
import { type DataType, sameType } from '../../contracts/types.ts';
import type { Constant, Query } from '../../sql/ast.ts';
import type { ParsedQuery, Parser } from '../../sql/parse/parser.ts';
import { literalOf } from '../../sql/parse/shape.ts';
import { type Guard, Slots, type Values } from '../../sql/slots.ts';
import type { Token } from '../../sql/tokens.ts';
import type { MaybePromise } from '../../util/maybe-promise.ts';
import type { Parameters, QueryRequest } from '../request.ts';
import { Basis } from './basis.ts';
import { bindParameters, constantTypeOf } from './parameters.ts';
import { cutsOf, type TextShape, textShapeOf } from './text-shape.ts';

/** These count characters of SQL. A plan takes some tens of bytes for each. */
const MAX_SIZE = 512 * 1024;
const MAX_VARIANT_SIZE = 32 * 1024;
const VARIANT_OVERHEAD = 128;
const MAX_VARIANTS = 16;

/** The one statement that a plan is being made from. */
export interface Compilation {
  readonly request: QueryRequest;
  readonly caller: Caller;
  readonly basis: Basis;
  readonly values: Values;
  /** The tree of these tokens of the statement, with slots for its literals. */
  parse(tokens: readonly Token[]): Promise<ParsedQuery>;
  /** Puts slots in the place of the placeholders. */
  bind(query: Query): Query;
}

export interface Bound<Plan> {
  readonly plan: Plan;
  readonly values: Values;
}

interface ParameterShape {
  readonly name: string;
  readonly type: DataType;
  readonly constant: Constant['type'];
}

interface Variant<Plan> {
  readonly plan: Plan;
  readonly basis: Basis;
  readonly parameters: readonly ParameterShape[];
  readonly guards: readonly Guard[];
  readonly size: number;
}

/** The statement's values, if the variant is for them. */
function valuesFor({ parameters, guards }: Variant<unknown>, literals: Values, given: Parameters | undefined) {
  if ((given?.size ?? 0) !== parameters.length) return undefined;
  const values = literals.slice();
  for (const { name, type, constant } of parameters) {
    const parameter = given?.get(name);
    if (!parameter || constantTypeOf(parameter) !== constant) return undefined;
    if (parameter.type !== type && !sameType(parameter.type, type)) return undefined;
    values.push(parameter.text);
  }
  for (const { slot, fact, expected } of guards) if (fact(values[slot] as string) !== expected) return undefined;
  return values;
}

export class PlanCache<Plan> {
  /** The statements that had to be compiled. */
  misses = 0;
  readonly #catalog: Catalog;
  readonly #parser: Parser;
  readonly #build: (compilation: Compilation) => Promise<Plan>;
  #generation = 0;
  readonly #variants = new LRUCache<string, readonly Variant<Plan>[]>({
    maxSize: MAX_SIZE,
    sizeCalculation: (variants) => variants.reduce((sum, { size }) => sum + size, 1),
  });
  /** A text with parameters comes again as it is, so it is cut only once. */
  readonly #shapes = new LRUCache<string, TextShape>({
    maxSize: MAX_SIZE,
    sizeCalculation: (_, sql) => sql.length + VARIANT_OVERHEAD,
  });

  constructor(
    { catalog, parser }: { catalog: Catalog; parser: Parser },
    build: (compilation: Compilation) => Promise<Plan>,
  ) {
    this.#catalog = catalog;
    this.#parser = parser;
    this.#build = build;
  }

  get(request: QueryRequest, caller: Caller): MaybePromise<Bound<Plan>> {
    // Outdated plans would keep the datasets that have been replaced alive.
    if (this.#generation !== this.#catalog.generation) this.#variants.clear();
    this.#generation = this.#catalog.generation;
    const shape = this.#shapeOf(request);
    if (!shape) return onceConnected(() => this.#compile(request, caller));
    const { dialect = '', isAsync } = request;
    const scope = (caller.policy ?? caller.id) + (isAsync ? `\0a${dialect}` : dialect && `\0d${dialect}`);
    const key = scope ? `${shape.key}\0p${scope}` : shape.key;
    for (const variant of this.#variants.get(key) ?? []) {
      const values = valuesFor(variant, shape.literals, request.parameters);
      if (values && variant.basis.holds()) return { plan: variant.plan, values };
    }
    return onceConnected(() => this.#compile(request, caller, { key, literals: shape.literals }));
  }

  /** Undefined for a statement that is never cached. */
  #shapeOf({ sql, parameters }: QueryRequest): TextShape | undefined {
    const known = parameters?.size ? this.#shapes.get(sql) : undefined;
    if (known) return known;
    if (sql.length > MAX_VARIANT_SIZE || sql.includes('\0')) return undefined;
    const shape = textShapeOf(sql);
    if (parameters?.size) this.#shapes.set(sql, shape);
    return shape;
  }

  async #compile(request: QueryRequest, caller: Caller, shape?: TextShape): Promise<Bound<Plan>> {
    this.misses++;
    const { sql } = request;
    const literals = shape?.literals ?? [];
    const given = [...(request.parameters ?? [])];
    const values = [...literals, ...given.map(([, { text }]) => text)];
    const parameterSlots = new Map(given.map(([name], at) => [name, literals.length + at]));
    const slots = new Slots(values);
    const basis = new Basis(this.#catalog, this.#parser, caller);
    const cutAt = cutsOf(shape ? sql : '');
    const unlifted = new Set(literals.keys());

    function constantOf(token: Token): Constant {
      const slot = cutAt(token);
      if (slot === undefined) return literalOf(token);
      unlifted.delete(slot);
      return slots.vary(literalOf(token), slot);
    }

    const vary = (constant: Constant) => slots.vary(constant, parameterSlots.get(constant.parameter ?? '') as number);
    const plan = await this.#build({
      request,
      caller,
      basis,
      values,
      parse: (tokens) => this.#parser.parse(sql, tokens, constantOf),
      bind: (query) => bindParameters(query, request.parameters, vary),
    });
    const size = values.reduce((sum, text) => sum + 1 + (text?.length ?? 0), sql.length + VARIANT_OVERHEAD);
    if (shape && basis.isLasting && size <= MAX_VARIANT_SIZE) {
      for (const slot of unlifted) slots.pin(slot);
      const parameters = given.map(([name, each]) => ({ name, type: each.type, constant: constantTypeOf(each) }));
      const others = (this.#variants.get(shape.key) ?? []).slice(0, MAX_VARIANTS - 1);
      this.#variants.set(shape.key, [{ plan, basis, parameters, guards: slots.seal(), size }, ...others]);
    }
    return { plan, values };
  }
}
