import { LRUCache } from 'lru-cache';
import type { Engine } from '../../../contracts/engine.ts';
import { kindOf } from '../../../contracts/errors.ts';
import type { Expr, Query } from '../../../sql/ast.ts';
import { call, cast, oneRow, stringConstant } from '../../../sql/build.ts';
import { SCALAR_FUNCTIONS } from '../../../sql/functions.ts';
import { printQuery } from '../../../sql/print/engine-sql.ts';
import { ROW_MAKERS } from '../../../sql/remote/clauses.ts';
import { literalOf, simpleType } from '../../../sql/remote/literals.ts';
import { mapExpr, replacing } from '../../../sql/walk.ts';
import type { TableSource } from './table-source.ts';

const CLOCK_FUNCTIONS = new Set(['now', 'today', 'current_date', 'get_current_timestamp', 'transaction_timestamp']);
const CLOCK_KEYWORDS = new Set(['current_date', 'current_timestamp', 'localtimestamp']);
const OPERATORS = new Set(['prefix', 'postfix', 'binary', 'logical', 'in', 'between', 'case', 'cast']);
const MAX_FOLDED = 200;
const MAX_TEXT = 4096;

/** Finds the largest expressions that need no row. */
function constantParts(query: Query, sources: readonly TableSource[]): { parts: Set<Expr>; readsClock: boolean } {
  const parts = new Set<Expr>();
  let readsClock = false;
  const isClock = (expr: Expr): boolean => {
    if (expr.kind === 'call') return CLOCK_FUNCTIONS.has(expr.name);
    const word = expr.kind === 'column' && expr.path.length === 1 ? (expr.path[0] as string) : '';
    return (
      CLOCK_KEYWORDS.has(word) && !sources.some(({ schema }) => schema.some(({ name }) => name.toLowerCase() === word))
    );
  };
  const visit = (expr: Expr): boolean => {
    if (expr.kind === 'constant' || literalOf(expr)) return true;
    const children: Expr[] = [];
    let constant =
      isClock(expr) ||
      OPERATORS.has(expr.kind) ||
      (expr.kind === 'template' &&
        !expr.parts.some((part) => /spice_user_|"uuid"|"random"|now"?\(/.test(String(part)))) ||
      (expr.kind === 'call' && SCALAR_FUNCTIONS.has(expr.name) && !ROW_MAKERS.has(expr.name));
    readsClock ||= isClock(expr);
    mapExpr(expr, {
      ...map,
      expr(child) {
        children.push(child);
        constant = visit(child) && constant;
        return child;
      },
    });
    if (!constant) return false;
    for (const child of children) parts.delete(child);
    parts.add(expr);
    return true;
  };
  const map = replacing({
    expr(expr) {
      visit(expr);
      return expr;
    },
  });
  map.query(query);
  return { parts, readsClock };
}

/**
 * Has the engine compute a query's constant expressions, such as `now() - INTERVAL 1 DAY`. Sources then
 * get plain values with the engine's meaning, and every part of the query sees one clock.
 */
export class ConstantFolder {
  readonly #engine: Engine;
  readonly #known = new LRUCache<string, readonly (Expr | undefined)[]>({
    maxSize: 1 << 20,
    sizeCalculation: (values, sql) => sql.length + values.length * 512 + 1,
  });

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  async fold(query: Query, sources: readonly TableSource[], signal: AbortSignal): Promise<Query> {
    const { parts, readsClock } = constantParts(query, sources);
    if (parts.size === 0 || parts.size > MAX_FOLDED) return query;
    const exprs = [...parts];
    const items = exprs.flatMap((expr, at) => [
      { expr: call('typeof', expr), alias: `type${at}` },
      { expr: cast(expr, 'VARCHAR'), alias: `text${at}` },
    ]);
    const sql = printQuery(oneRow(items), () => '');
    const values = this.#known.get(sql) ?? (await this.#evaluate(sql, exprs.length, signal));
    if (!readsClock) this.#known.set(sql, values);
    const folded = new Map(exprs.map((expr, at) => [expr, values[at]]));
    return replacing({ expr: (expr) => folded.get(expr) }).query(query);
  }

  async #evaluate(sql: string, count: number, signal: AbortSignal): Promise<(Expr | undefined)[]> {
    try {
      const [row = {}] = await this.#engine.rows(sql, { signal });
      return Array.from({ length: count }, (_, at) => {
        const type = String(row[`type${at}`]);
        const text = row[`text${at}`];
        return typeof text === 'string' && text.length <= MAX_TEXT && simpleType(type)
          ? cast(stringConstant(text), type)
          : undefined;
      });
    } catch (error) {
      // The failing expression may sit in a branch that no row takes.
      if (kindOf(error) === 'invalid_query') return [];
      throw error;
    }
  }
}
