import { SpiceError } from '../contracts/errors.ts';
import { DEFAULT_CATALOG, DEFAULT_SCHEMA, displayName, nameKey, type TableName } from '../contracts/table-name.ts';
import { didYouMean } from '../util/suggest.ts';
import type { Call, Constant, Cte, DefinedTable, Expr, From, Query, Select, Source, TableCall } from './ast.ts';
import { call, cast, column, NULL, oneRow, selectFrom } from './build.ts';
import {
  AGGREGATE_FUNCTIONS,
  MODEL_FUNCTIONS,
  SCALAR_FUNCTIONS,
  TABLE_FUNCTIONS,
  VOLATILE_FUNCTIONS,
  VOLATILE_KEYWORDS,
} from './functions.ts';
import { engineTypeName } from './quote.ts';
import { conjunctsOf } from './remote/clauses.ts';
import { SPICE_FUNCTIONS } from './rewrite/functions/index.ts';
import { FLATTENED_PROPERTY, FLATTENED_VALUE } from './rewrite/functions/json.ts';
import { leavesOf, type Mapper, mapExpr, mapFrom, mapQuery } from './walk.ts';

export type NamedRelation = { readonly source: Source } | { readonly view: Query };

/** Finds a table, or throws the error that the user should see. Called once for each mention. */
export type TableLookup = (name: TableName) => NamedRelation;

export interface GuardedQuery {
  /** Views are expanded, and each CTE has a name that no other has. */
  readonly query: Query;
  readonly volatile: boolean;
  readonly callsModels: boolean;
  /** What the calls of table functions in JavaScript read. */
  readonly called: readonly Source[];
}

/** Views that each use the one before several times would otherwise expand without bound. */
const MAX_VIEW_EXPANSIONS = 1000;
const CALLABLE = [SCALAR_FUNCTIONS, AGGREGATE_FUNCTIONS, VOLATILE_FUNCTIONS, new Set(SPICE_FUNCTIONS.keys())];

const FLATTENERS = new Map([
  ['flatten_json', FLATTENED_VALUE],
  ['flatten_json_properties', FLATTENED_PROPERTY],
]);

type FunctionRef = Extract<From, { kind: 'function' }>;

/** A user's function may be called `ai` or `embed`, and then wins. */
export const isBuiltIn = (name: string): boolean =>
  !MODEL_FUNCTIONS.has(name) && [...CALLABLE, TABLE_FUNCTIONS].some((functions) => functions.has(name));

const asDerived = ({ name, alias = name, columnAliases, sample }: FunctionRef, query: Query): From => ({
  kind: 'derived',
  query,
  alias,
  columnAliases,
  sample,
});

/** The table form of a function that gives a list of structs. */
function unnested(from: FunctionRef, fields: readonly { name: string }[]): From {
  const rows = oneRow([{ expr: call('unnest', call(from.name, ...from.args)), alias: 'spice_row' }]);
  const items = fields.map(({ name }) => ({ expr: column('spice_rows', 'spice_row', name), alias: name }));
  return asDerived(from, selectFrom({ kind: 'derived', query: rows, alias: 'spice_rows', columnAliases: [] }, items));
}

function constantOf({ name }: FunctionRef, arg: Expr): Constant {
  const inner = arg.kind === 'cast' ? arg.operand : arg;
  if (inner.kind === 'constant') return inner;
  // A statement that is only being prepared.
  if (inner.kind === 'placeholder') return NULL;
  throw invalid(`${name} takes only constants and parameters as arguments.`);
}

const invalid = (message: string): SpiceError => new SpiceError('invalid_query', message);

export function tableNameOf(path: readonly string[]): TableName {
  const [table = '', schema = DEFAULT_SCHEMA, catalog = DEFAULT_CATALOG] = path.toReversed();
  return { catalog, schema, table };
}

interface Scope {
  /** The CTEs in reach: the written name in lower case, to the unique one. */
  readonly ctes: ReadonlyMap<string, string>;
  /** Tables in reach without an alias of the user's: each longer spelling, to the alias that it was given. */
  readonly qualifiers: ReadonlyMap<string, string>;
  /** The views being expanded. */
  readonly views: readonly TableName[];
  /** The SELECTs around this place, innermost first. */
  readonly selects?: readonly Select[];
}

/**
 * Checks that a query reaches the catalog and nothing else: every table name is a catalog entry or a
 * CTE in scope, and every function is on the allow-list.
 */
export function guard(query: Query, lookup: TableLookup): GuardedQuery {
  const resolver = new Resolver(lookup);
  const guarded = resolver.query(query, { ctes: new Map(), qualifiers: new Map(), views: [] });
  return { query: guarded, volatile: resolver.volatile, callsModels: resolver.callsModels, called: resolver.called };
}

const qualifierKey = (parts: readonly string[]): string => parts.join('\0').toLowerCase();

/** Lets `sales.orders.id` and `spice.sales.orders.id` find their table once its schema is gone. */
function withQualifiers(scope: Scope, from: From | undefined): Scope {
  const names = leavesOf(from).flatMap((leaf) => (leaf.kind === 'name' && !leaf.alias ? [tableNameOf(leaf.path)] : []));
  if (names.length === 0) return scope;
  const qualifiers = new Map(scope.qualifiers);
  for (const name of names) {
    const clashes = names.some((other) => other.table === name.table && nameKey(other) !== nameKey(name));
    const alias = clashes ? displayName(name) : name.table;
    qualifiers.set(qualifierKey([name.catalog, name.schema, name.table]), alias);
    qualifiers.set(qualifierKey([name.schema, name.table]), alias);
  }
  return { ...scope, qualifiers };
}

/** Whether each row of the join has a row of `leaf`, and never NULLs in its place. */
function keepsRowsOf(from: From | undefined, leaf: From): boolean {
  if (from?.kind !== 'join') return from === leaf;
  if (from.style === 'ASOF' || from.style === 'POSITIONAL' || from.type === 'FULL') return false;
  return (
    (from.type !== 'RIGHT' && keepsRowsOf(from.left, leaf)) ||
    (/INNER|RIGHT/.test(from.type) && keepsRowsOf(from.right, leaf))
  );
}

class Resolver {
  volatile = false;
  callsModels = false;
  readonly called: Source[] = [];
  readonly #lookup: TableLookup;
  #cteCount = 0;
  #viewExpansions = 0;

  constructor(lookup: TableLookup) {
    this.#lookup = lookup;
  }

  query(query: Query, outer: Scope): Query {
    let scope = outer;
    const ctes = query.ctes.map((cte): Cte => {
      // Renamed, so that the engine can never take a CTE's name for a file or one of its own tables.
      const name = `cte_${++this.#cteCount}`;
      const after = { ...scope, ctes: new Map(scope.ctes).set(cte.name.toLowerCase(), name) };
      const keys = cte.keys.map(this.#mapper(scope).expr);
      const body = cte.recursive ? this.#recursive(cte.query, scope, after) : this.query(cte.query, scope);
      scope = after;
      return { ...cte, name, keys, query: body };
    });
    if (query.body.kind === 'select') {
      scope = { ...withQualifiers(scope, query.body.from), selects: [query.body, ...(scope.selects ?? [])] };
      if (query.body.sample) this.volatile = true;
    }
    return { ...mapQuery({ ...query, ctes: [] }, this.#mapper(scope)), ctes };
  }

  /** A recursive CTE is in scope only on the right of its UNION. */
  #recursive(query: Query, before: Scope, after: Scope): Query {
    const { body } = query;
    if (body.kind !== 'set' || query.ctes.length > 0) return this.query(query, after);
    const inner = this.#mapper(after);
    return mapQuery(query, { ...inner, query: (side) => this.query(side, side === body.left ? before : after) });
  }

  #mapper(scope: Scope): Mapper {
    const map: Mapper = {
      query: (query) => this.query(query, scope),
      expr: (expr) => mapExpr(this.#expr(expr, scope), map),
      from: (from) => {
        if (from.kind !== 'join' && from.sample) this.volatile = true;
        if (from.kind === 'name') return this.#table(from, scope);
        if (from.kind === 'function' && from.defined) return this.#definedTable(from, from.defined, scope);
        const fields = from.kind === 'function' && FLATTENERS.get(from.name);
        if (fields) return mapFrom(unnested(from, fields), map);
        if (from.kind === 'function' && !TABLE_FUNCTIONS.has(from.name)) {
          throw invalid(
            `The table function '${from.name}' is not available. SQL reads only the datasets that the spicepod declares.`,
          );
        }
        return mapFrom(from, map);
      },
    };
    return map;
  }

  #expr(expr: Expr, scope: Scope): Expr {
    if (expr.kind === 'call') this.#checkCall(expr);
    if (expr.kind !== 'column') return expr;
    const { path } = expr;
    if (path.length === 1 && VOLATILE_KEYWORDS.has(path[0]?.toLowerCase() ?? '')) this.volatile = true;
    for (let length = Math.min(3, path.length - 1); length >= 2; length--) {
      const alias = scope.qualifiers.get(qualifierKey(path.slice(0, length)));
      if (alias !== undefined) return { kind: 'column', path: [alias, ...path.slice(length)] };
    }
    return expr;
  }

  /** Like a view, the body sees none of the CTEs around its call. */
  #definedTable(from: FunctionRef, { parameters, body, volatile }: DefinedTable, scope: Scope): From {
    const { name, args, alias = name, columnAliases, sample } = from;
    if ((typeof body === 'function' || 'ctes' in body) && args.length !== parameters.length)
      throw invalid(`${name} takes ${parameters.length} arguments, not ${args.length}.`);
    if (from.ordinality) throw invalid(`${name} cannot be called WITH ORDINALITY. Use row_number().`);
    this.volatile ||= volatile;
    if (!('ctes' in body)) {
      const source =
        typeof body === 'function'
          ? body(args.map((arg) => constantOf(from, arg)))
          : body.bind(this.#tableCall(from, scope));
      this.called.push(source);
      return { kind: 'source', source, alias, columnAliases, sample };
    }
    this.#countExpansion();
    const items = parameters.map(({ name: parameter, type }, at) => ({
      expr: cast(args[at] as Expr, engineTypeName(type)),
      alias: parameter,
    }));
    const given = this.query(oneRow(items.length > 0 ? items : [{ expr: NULL, alias: 'none' }]), scope);
    const cte = { name: `cte_${++this.#cteCount}`, columnAliases: [], recursive: false, keys: [], query: given };
    const inner = { ctes: new Map([['args', cte.name]]), qualifiers: new Map(), views: scope.views };
    return asDerived(from, { ...this.query(body, inner), ctes: [cte] });
  }

  #tableCall(from: FunctionRef, { selects: [select, outer] = [], ctes }: Scope): TableCall {
    const { name, args, alias = name, columnAliases } = from;
    const isFiltered = columnAliases.length === 0 && keepsRowsOf(select?.from, from);
    return {
      ...{ name, args, alias },
      conditions: isFiltered ? conjunctsOf(select?.where) : [],
      standsAlone: select?.from === from && !outer && ctes.size === 0,
      lookup: (path) => 'source' in this.#lookup(tableNameOf(path)),
    };
  }

  #countExpansion(): void {
    if (++this.#viewExpansions <= MAX_VIEW_EXPANSIONS) return;
    throw invalid(`The query uses views more than ${MAX_VIEW_EXPANSIONS} times, counting views inside views.`);
  }

  #checkCall({ name, defined, over, filter, distinct }: Call): void {
    const callsModel = !defined && MODEL_FUNCTIONS.has(name);
    this.callsModels ||= callsModel;
    if (defined?.volatile || callsModel || VOLATILE_FUNCTIONS.has(name)) this.volatile = true;
    if ((defined || callsModel) && (over || filter || distinct)) throw invalid(`${name} is not an aggregate function.`);
    if (defined || CALLABLE.some((functions) => functions.has(name))) return;
    const hint = didYouMean(
      name,
      CALLABLE.flatMap((functions) => [...functions]),
    );
    throw invalid(`The function '${name}' does not exist.${hint}`);
  }

  #table({ path, ...aliased }: Extract<From, { kind: 'name' }>, scope: Scope): From {
    const name = tableNameOf(path);
    const cte = path.length === 1 ? scope.ctes.get(name.table.toLowerCase()) : undefined;
    if (cte) return { ...aliased, kind: 'cte', name: cte, alias: aliased.alias ?? name.table };
    const alias =
      aliased.alias ?? scope.qualifiers.get(qualifierKey([name.catalog, name.schema, name.table])) ?? name.table;
    const found = this.#lookup(name);
    if ('source' in found) return { ...aliased, kind: 'source', source: found.source, alias };
    const views = [...scope.views, name];
    if (scope.views.some((view) => nameKey(view) === nameKey(name))) {
      throw invalid(`A view cannot depend on itself: ${views.map(displayName).join(' -> ')}.`);
    }
    this.#countExpansion();
    const query = this.query(found.view, { ctes: new Map(), qualifiers: new Map(), views });
    return { ...aliased, kind: 'derived', query, alias };
  }
}
