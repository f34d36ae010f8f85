import { DATE, INT64, TIMESTAMP, TIMESTAMPTZ } from '../../contracts/types.ts';
import type { Cte, Expr, From, FromLeaf, Query, Select, SelectItem, Star } from '../ast.ts';
import { call, cast, column } from '../build.ts';
import { AGGREGATE_FUNCTIONS } from '../functions.ts';
import { sameName } from '../scope.ts';
import { containsExpr, mapFrom, mapQuery } from '../walk.ts';
import { unified } from './coercion.ts';
import { ExpressionRewriter } from './expressions.ts';
import { applyFunction } from './functions/index.ts';
import { fieldOf, withFieldNames } from './functions/nested.ts';
import { nameColumns } from './name-columns.ts';
import {
  besideText,
  comparableWith,
  type Output,
  type Outputs,
  recursionStart,
  recursionStep,
} from './result-casts.ts';
import { castAs, commonType, invalid, itemOf, type SqlType, type Typed, widened } from './typed.ts';
import { withPlainUnnests } from './unnest.ts';

export type { Output };

export interface RewrittenQuery {
  readonly query: Query;
  /** The result's columns as Spice would type them. */
  readonly outputs: Outputs;
  /** The query asks for 128-bit integers itself, so they are not just the engine's way to sum. */
  readonly wideIntegers: boolean;
}

interface Relation {
  readonly alias: string | undefined;
  readonly columns: Outputs;
}

interface Scope {
  readonly relations: readonly Relation[];
  readonly outer: Scope | undefined;
}

/** A FROM item: its tables, and the columns that `*` gives. */
interface Joined {
  readonly from: From;
  readonly relations: readonly Relation[];
  readonly columns: Outputs;
}

const KEYWORD_TYPES: Readonly<Record<string, SqlType>> = {
  current_date: DATE,
  current_timestamp: TIMESTAMPTZ,
  localtimestamp: TIMESTAMP,
};

const find = (columns: Outputs, name: string | undefined): Output | undefined =>
  columns?.find((each) => sameName(each.name, name));

/** The engine ignores case, and would give the first of `a` and `"A"` for either. */
function referenced(columns: Outputs, name: string | undefined): Output | undefined {
  const found = find(columns, name);
  if (!found || found.name === name || !columns?.some((each) => each.name === name)) return found;
  throw invalid(`The columns "${found.name}" and "${name}" differ only in case. Give one of them another name.`);
}

const renamed = (columns: Outputs, aliases: readonly string[]): Outputs =>
  aliases.length === 0 ? columns : columns?.map(({ name, type }, at) => ({ name: aliases[at] ?? name, type }));

function resolve(scope: Scope | undefined, path: readonly string[]): Typed {
  const [first = '', second] = path;
  const expr = column(...path);
  const within = (type: SqlType | undefined, fields: readonly string[]): Typed => ({
    expr,
    type: fields.reduce((owner, name) => fieldOf({ expr, type: owner }, name).type, type),
  });
  for (let at = scope; at; at = at.outer) {
    const table = second === undefined ? undefined : at.relations.find(({ alias }) => sameName(alias, first));
    if (table) return within(referenced(table.columns, second)?.type, path.slice(2));
    for (const { columns } of at.relations) {
      const found = referenced(columns, first);
      if (found) return within(found.type, path.slice(1));
    }
    if (at.relations.some(({ columns }) => !columns)) return { expr, type: undefined };
  }
  if (second === undefined && first === 'current_time') return applyFunction(call(first), []);
  return { expr, type: second === undefined ? KEYWORD_TYPES[first] : undefined };
}

function expandStar(star: Star, joined: Joined | undefined): Outputs {
  if (star.columns || star.rename.length > 0 || star.exclude.some((path) => path.length > 1)) return undefined;
  const all =
    star.table === undefined
      ? joined?.columns
      : joined?.relations.find(({ alias }) => sameName(alias, star.table))?.columns;
  return all
    ?.filter(({ name }) => !star.exclude.some(([excluded]) => sameName(excluded, name)))
    .map((output) =>
      star.replace.some(({ name }) => sameName(name, output.name)) ? { ...output, type: undefined } : output,
    );
}

/** The engine gives a function of a constant NULL no type, so a column that reads no row is told its own. */
function pinned(value: Typed): Typed {
  const { expr, type } = value;
  const isComputed = /^(call|template|field|subscript)$/.test(expr.kind);
  if (!isComputed || !type || type.inexact || type.kind === 'null') return value;
  const varies = (part: Expr): boolean =>
    part.kind === 'column' ||
    'query' in part ||
    (part.kind === 'call' && (AGGREGATE_FUNCTIONS.has(part.name) || part.name === 'unnest'));
  return containsExpr(expr, varies) ? value : castAs(value, type);
}

/** A pivot takes one aggregate, and the exact average of decimals is made of two. */
const asOneAggregate = (expr: Expr): Expr =>
  expr.kind === 'call' && /^(avg|mean)$/.test(expr.name)
    ? { ...expr, args: expr.args.map((arg) => cast(arg, 'DOUBLE')) }
    : expr;

class QueryRewriter {
  wideIntegers = false;
  /** The guard gives each CTE a name of its own. */
  readonly #ctes = new Map<string, Outputs>();

  query(query: Query, outer: Scope | undefined, recursiveAs?: Cte): { query: Query; outputs: Outputs } {
    const ctes = query.ctes.map((cte) => {
      const done = this.query(cte.query, outer, cte.recursive ? cte : undefined);
      this.#ctes.set(cte.name, renamed(done.outputs, cte.columnAliases));
      return { ...cte, query: done.query };
    });
    const { body, outputs, scope } =
      query.body.kind === 'select' ? this.#select(query.body, outer) : this.#set(query.body, outer, recursiveAs);
    // A bare name in ORDER BY is first of all a result column, but it needs no rewriting either way.
    const { expr } = this.rewriter(scope);
    const orderBy = query.orderBy.map((ordering) => ({ ...ordering, expr: expr(ordering.expr) }));
    const limit = query.limit && expr(query.limit);
    const offset = query.offset && expr(query.offset);
    return { query: { ...query, ctes, body, orderBy, limit, offset }, outputs };
  }

  rewriter(scope: Scope | undefined): ExpressionRewriter {
    return new ExpressionRewriter({
      column: (path) => resolve(scope, path),
      subquery: (inner, beside) => {
        const { query, outputs } = comparableWith(this.query(inner, scope), beside);
        return { query, type: outputs?.[0]?.type };
      },
      onWideInteger: () => {
        this.wideIntegers = true;
      },
    });
  }

  #set(body: Exclude<Query['body'], Select>, outer: Scope | undefined, cte: Cte | undefined) {
    let left = this.query(body.left, outer);
    if (cte) {
      left = recursionStart(left);
      this.#ctes.set(cte.name, renamed(left.outputs, cte.columnAliases));
    }
    let right = this.query(body.right, outer);
    if (cte) right = recursionStep(right, left.outputs);
    else if (!body.byName) {
      left = besideText(left, right.outputs);
      right = besideText(right, left.outputs);
    }
    const merged = ({ name, type }: Output, at: number): Output => {
      const other = right.outputs?.[at]?.type;
      const common = cte ? type : commonType(type, other);
      // Signed and unsigned integers meet in a decimal in Spice, but not in the engine.
      return {
        name,
        type: common?.kind === 'decimal' && type?.kind === 'int' && other?.kind === 'int' ? undefined : common,
      };
    };
    const outputs = body.byName ? undefined : left.outputs?.map(merged);
    const scope = { relations: [{ alias: undefined, columns: outputs }], outer };
    return { body: { ...body, left: left.query, right: right.query }, outputs, scope };
  }

  #select(select: Select, outer: Scope | undefined) {
    const joined = select.from && this.#from(select.from, [], outer);
    const aliases: Output[] = [];
    const scope = {
      relations: joined?.relations ?? [],
      outer: { relations: [{ alias: undefined, columns: aliases }], outer },
    };
    const rewriter = this.rewriter(scope);
    let outputs: Output[] | undefined = [];
    const items = select.items.map(({ expr, alias }): SelectItem => {
      const value = pinned(withFieldNames(widened(rewriter.typed(expr))));
      const name = alias ?? (expr.kind === 'column' ? expr.path.at(-1) : undefined);
      const spreads = expr.kind === 'call' && expr.name === 'unnest' && !value.type;
      const made =
        expr.kind === 'star' ? expandStar(expr, joined) : name === undefined ? undefined : [{ name, type: value.type }];
      outputs = made && !spreads ? outputs?.concat(made) : undefined;
      if (alias !== undefined) aliases.push({ name: alias, type: value.type });
      return { expr: value.expr, alias };
    });
    const clauses: Query = { ctes: [], orderBy: [], body: { ...select, items: [], from: undefined } };
    const { body } = mapQuery(clauses, { expr: rewriter.expr, from: (from) => from, query: (query) => query });
    return { body: { ...(body as Select), items, from: joined?.from }, outputs: outputs as Outputs, scope };
  }

  /** `before` are the tables to its left, which it may refer to. */
  #from(from: From, before: readonly Relation[], outer: Scope | undefined): Joined {
    if (from.kind !== 'join') {
      const { leaf, columns: own } = this.#leaf(from, { relations: before, outer });
      const columns = renamed(own, leaf.columnAliases);
      return { from: leaf, columns, relations: [{ alias: leaf.alias, columns }] };
    }
    const left = this.#from(from.left, before, outer);
    const right = this.#from(from.right, [...before, ...left.relations], outer);
    const relations = [...left.relations, ...right.relations];
    const on = from.on && this.rewriter({ relations: [...relations, ...before], outer }).expr(from.on);
    const isShared = ({ name }: Output): boolean =>
      from.style === 'NATURAL' ? !!find(left.columns, name) : from.using.some((each) => sameName(each, name));
    const added =
      from.type === 'SEMI' || from.type === 'ANTI' ? [] : right.columns?.filter((output) => !isShared(output));
    const columns = left.columns && added && [...left.columns, ...added];
    return { from: { ...from, left: left.from, right: right.from, on }, relations, columns };
  }

  #leaf(leaf: FromLeaf, scope: Scope): { leaf: FromLeaf; columns: Outputs } {
    switch (leaf.kind) {
      case 'source':
        return { leaf, columns: leaf.source.schema };
      case 'cte':
        return { leaf, columns: this.#ctes.get(leaf.name) };
      case 'derived': {
        const { query, outputs } = this.query(leaf.query, scope);
        return { leaf: { ...leaf, query }, columns: outputs };
      }
      case 'values': {
        const rows = leaf.rows.map((row) => row.map(this.rewriter(scope).typed));
        const columns = (rows[0] ?? []).map((_, at) => ({
          name: '',
          type: unified(rows.flatMap((row) => row[at] ?? [])).type,
        }));
        // One Int64 makes its whole column so.
        const cell = (value: Typed, at: number, row: number): Expr =>
          (columns[at]?.type?.kind === 'int' && (row === 0 || rows[0]?.[at]?.type?.kind !== 'int')
            ? widened(value)
            : value
          ).expr;
        return {
          leaf: { ...leaf, rows: rows.map((row, index) => row.map((value, at) => cell(value, at, index))) },
          columns,
        };
      }
      case 'function': {
        const args = leaf.args.map(this.rewriter(scope).typed);
        const [first] = args;
        const counts = /^(range|generate_series)$/.test(leaf.name) && first?.type?.kind === 'int';
        const type = counts ? INT64 : leaf.name === 'unnest' ? itemOf(first?.type) : undefined;
        const isKnown = type && !leaf.ordinality && (counts || args.length === 1);
        return {
          leaf: { ...leaf, args: args.map(({ expr }) => expr) },
          columns: isKnown ? [{ name: leaf.name, type }] : undefined,
        };
      }
      case 'pivot': {
        const input = this.#from(leaf.input, [], scope);
        const { expr } = this.rewriter({ relations: input.relations, outer: scope });
        return {
          leaf: mapFrom(leaf, {
            expr: (each) => expr(asOneAggregate(each)),
            from: () => input.from,
            query: (query) => query,
          }) as FromLeaf,
          columns: undefined,
        };
      }
      default:
        return { leaf, columns: undefined };
    }
  }
}

/** Gives a guarded query Spice's column names and semantics. */
export function toEngineDialect(guarded: Query): RewrittenQuery {
  const rewriter = new QueryRewriter();
  return { ...rewriter.query(withPlainUnnests(nameColumns(guarded)), undefined), wideIntegers: rewriter.wideIntegers };
}
