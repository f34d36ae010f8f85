import type { SqlDialect } from '../../contracts/dialect.ts';
import type { RemoteSelect, SqlSource } from '../../contracts/remote.ts';
import type { Expr, From, Join, Query, Select, SetOperation, Source } from '../ast.ts';
import { type CteMap, sameName } from '../scope.ts';
import { aggregates, conjunctsOf, hasAggregate, itemsAliased, ordinalOf } from './clauses.ts';
import { comparable, unified, type Value } from './coercion.ts';
import { allOf, compared } from './conditions.ts';
import { countOf, ExpressionTranslator } from './expressions.ts';
import { findColumn, type NamedValue, type ScopeColumn, withoutHints } from './names.ts';
import { orRefuse, refuse } from './refusal.ts';
import { outputName, printSelect } from './select.ts';
import { aliasedSelect } from './table.ts';

export interface TranslationContext {
  readonly ctes: CteMap;
  /** Undefined for a table that lives in no SQL source. */
  remoteOf(source: Source): RemoteSelect | undefined;
  /** Hears of each expression that is refused, the innermost first. */
  onRefused?(expr: Expr): void;
}

export interface RemoteQueryParts extends RemoteSelect {
  readonly columns: readonly Value[];
  readonly names: readonly string[];
}

export interface RemoteFrom {
  readonly sql: string;
  readonly columns: readonly ScopeColumn[];
  /** Conditions of a view that was merged in, rather than nested. */
  readonly where: readonly string[];
}

/** MySQL joins at most 61 tables, and inlined CTEs could otherwise multiply without bound. */
const MAX_TABLES = 60;

const valuesOf = (columns: readonly NamedValue[]): Value[] => columns.map(({ value }) => value);

/** Turns queries into one statement's worth of a source's SQL. Each method refuses what might mean something else there. */
export class Translator {
  readonly #source: SqlSource;
  readonly #dialect: SqlDialect;
  readonly #context: TranslationContext;
  #tables = 0;

  constructor(source: SqlSource, context: TranslationContext) {
    this.#source = source;
    this.#dialect = source.dialect;
    this.#context = context;
  }

  get joins(): boolean {
    return this.#dialect.abilities.has('join');
  }

  /** `outer` are the columns of the enclosing query that this one may refer to. */
  query(query: Query, outer: readonly ScopeColumn[] = []): RemoteQueryParts {
    if (query.limitIsPercent) refuse();
    const { body } = query;
    const parts = body.kind === 'select' ? this.#select(query, body, outer) : this.#union(query, body);
    return { ...parts, limit: query.limit && countOf(query.limit), offset: query.offset && countOf(query.offset) };
  }

  /** With `keepsOrder`, the enclosing query passes this table's order on, which sources do not promise. */
  from(from: From, { alone = false, keepsOrder = false } = {}): RemoteFrom {
    if (from.kind === 'join') return this.#join(from);
    if (from.sample) refuse();
    const scoped = (values: readonly Value[], names: readonly string[]): ScopeColumn[] =>
      values.map((value, at) => ({ table: from.alias, name: from.columnAliases[at] ?? (names[at] as string), value }));
    if (from.kind === 'source') {
      const remote = this.#context.remoteOf(from.source);
      const table = remote?.source === this.#source ? orRefuse(aliasedSelect(remote, this.#alias())) : refuse();
      return {
        sql: table.from,
        columns: scoped(
          table.columns,
          from.source.schema.map(({ name }) => name),
        ),
        where: [],
      };
    }
    const cte = from.kind === 'cte' ? this.#context.ctes.get(from.name) : undefined;
    const inner = this.query(from.kind === 'derived' ? from.query : cte && !cte.recursive ? cte.query : refuse());
    const names = inner.names.map((name, at) => cte?.columnAliases[at] ?? name);
    if (
      new Set(names.map((name) => name.toLowerCase())).size < names.length ||
      (keepsOrder && inner.orderBy.length > 0)
    )
      refuse();
    const merges = alone && !inner.groupBy && inner.limit === undefined && inner.offset === undefined;
    const table = merges ? inner : this.#nested(inner);
    return { sql: table.from, columns: scoped(table.columns, names), where: table.where };
  }

  /** Reads expressions over `columns`, then over the aliases of `select`, then over `outer`. */
  expressions(
    columns: readonly ScopeColumn[],
    select?: Select,
    outer: readonly ScopeColumn[] = [],
    aliasesCompete = false,
  ): ExpressionTranslator {
    return new ExpressionTranslator({
      dialect: this.#dialect,
      onRefused: this.#context.onRefused,
      scalar: (query) => this.#scalar(query, this.#dialect.abilities.has('correlation') ? columns : []),
      column: (reference, insideAggregate) => {
        const found = findColumn(columns, reference.path);
        const [item, another] = select ? itemsAliased(select, reference) : [];
        if (!item) return (found ?? findColumn(outer, reference.path) ?? refuse()).value;
        const isThatColumn = item.expr.kind === 'column' && findColumn(columns, item.expr.path) === found;
        if (found) return aliasesCompete && !insideAggregate && !isThatColumn ? refuse() : found.value;
        return another ? refuse() : { ...this.expressions(columns).value(item.expr), untyped: false };
      },
    });
  }

  /** One condition of a WHERE clause. Only there do sources run IN and EXISTS as joins, and not once a row. */
  conjunct(expr: Expr, columns: readonly ScopeColumn[], reader: ExpressionTranslator): string {
    const isJoin = ({ kind }: Expr): boolean =>
      kind === 'exists' || (kind === 'any' && this.#dialect.abilities.has('correlation'));
    const negated = expr.kind === 'prefix' && expr.operator === 'NOT' && isJoin(expr.operand);
    const test = negated ? expr.operand : expr;
    if (test.kind === 'exists') {
      const inner = this.#needing('semiJoin').query(test.query, columns);
      if (inner.groupBy || inner.offset !== undefined) refuse();
      return `(${negated ? 'NOT ' : ''}EXISTS (${printSelect({ ...inner, columns: [], orderBy: [] })}))`;
    }
    if (test.kind !== 'any' || test.operator !== '=') return reader.condition(expr);
    const inner = this.#needing('subquery').query(test.query);
    const candidates = inner.limit === undefined && inner.offset === undefined ? inner : this.#nested(inner);
    const pair = comparable(this.#dialect, [reader.value(test.operand), ...candidates.columns]);
    // The keys meet without `compare`, and a source may hold decimals unscaled.
    const scales = new Set(pair.map(({ type }) => (type.kind === 'decimal' ? type.scale : 0)));
    const [operand, candidate] = (scales.size > 1 ? unified(this.#dialect, pair).values : pair) as [Value, Value];
    const keys = printSelect({
      ...candidates,
      columns: [{ ...candidate, sql: this.#key(candidate, 'equality') }],
      orderBy: [],
    });
    return `(${this.#key(operand, 'equality')} ${negated ? 'NOT ' : ''}IN (${keys}))`;
  }

  #needing(ability: Parameters<SqlDialect['abilities']['has']>[0]): this {
    return this.#dialect.abilities.has(ability) ? this : refuse();
  }

  #alias(): string {
    return ++this.#tables > MAX_TABLES ? refuse() : `t${this.#tables}`;
  }

  /** A constant is no key, since a source would take a number for a column's position. */
  #key(value: Value, use: 'equality' | 'order'): string {
    return value.opaque || value.unsortable || value.literal ? refuse() : orRefuse(this.#dialect.key(value, use));
  }

  /** A query that selects everything from `inner`, or from `sql` with the same columns. */
  #nested(inner: RemoteQueryParts, sql = printSelect(inner)): RemoteQueryParts {
    if (this.#dialect.outerLimitOnly && inner.limit !== undefined) refuse();
    const alias = this.#needing('subquery').#alias();
    const columns = inner.columns.map(({ type, opaque, unsortable, whole }, at) => ({
      sql: `${alias}.${outputName(at)}`,
      type,
      opaque,
      unsortable,
      whole,
    }));
    return {
      source: this.#source,
      names: inner.names,
      columns,
      from: `(${sql}) ${alias}`,
      where: [],
      having: [],
      orderBy: [],
    };
  }

  /** Only an aggregate without keys is sure to give one row, and sources differ on what more would mean. */
  #scalar(query: Query, outer: readonly ScopeColumn[]): Value {
    const inner = this.#needing('subquery').query(query, outer);
    const { type, whole } = inner.columns[0] as Value;
    return inner.groupBy?.length === 0 ? { sql: `(${printSelect(inner)})`, type, whole } : refuse();
  }

  #join(join: Join): RemoteFrom {
    const { type, style, using } = join;
    if (!['REGULAR', 'CROSS'].includes(style) || type === 'SEMI' || type === 'ANTI') refuse();
    if (using.length > 0 && type !== 'INNER' && type !== 'LEFT') refuse();
    const left = this.#needing(type === 'FULL' ? 'fullJoin' : 'join').from(join.left);
    const right = this.from(join.right);
    const merged = right.columns.map((column) => ({
      ...column,
      merged: column.merged || using.some((name) => sameName(name, column.name)),
    }));
    const columns = [...left.columns, ...merged].map((column) =>
      type === 'INNER' ? column : { ...column, value: { ...column.value, neverNull: false } },
    );
    const conditions = using.map((name) => {
      const [a, b] = comparable(
        this.#dialect,
        [left, right].map((side) => orRefuse(findColumn(side.columns, [name])).value),
      ) as [Value, Value];
      return orRefuse(compared(this.#dialect, '=', a, b));
    });
    if (join.on) conditions.push(this.expressions(columns).condition(join.on));
    const nested = join.right.kind === 'join' ? `(${right.sql})` : right.sql;
    // A condition that always holds, because CROSS JOIN would fix the join order in SQLite.
    const on = conditions.length > 0 ? allOf('AND', conditions) : '(1 = 1)';
    return { sql: `${left.sql} ${style === 'CROSS' ? 'INNER' : type} JOIN ${nested} ON ${on}`, columns, where: [] };
  }

  #items(select: Select, columns: readonly ScopeColumn[], reader: ExpressionTranslator): NamedValue[] {
    return select.items.flatMap(({ expr, alias }): NamedValue[] => {
      if (expr.kind !== 'star') {
        const name = alias ?? (expr.kind === 'column' ? findColumn(columns, expr.path)?.name : undefined);
        return [{ name: orRefuse(name), value: { ...reader.value(expr), untyped: false } }];
      }
      if (expr.columns || expr.exclude.length + expr.replace.length + expr.rename.length > 0) refuse();
      const expanded = columns.filter((column) =>
        expr.table === undefined ? !column.merged : sameName(column.table, expr.table),
      );
      return expanded.length > 0 ? expanded : refuse();
    });
  }

  #select(query: Query, select: Select, outer: readonly ScopeColumn[]): RemoteQueryParts {
    if (select.qualify || select.sample || select.distinct?.length) refuse();
    const aggregating = aggregates(query, select);
    const from = this.from(orRefuse(select.from), {
      alone: true,
      keepsOrder: !aggregating && query.orderBy.length === 0,
    });
    const grouped = aggregating || select.distinct ? from.columns.map(withoutHints) : from.columns;
    const filter = this.expressions(from.columns, select, outer);
    const reader = this.expressions(grouped, select, outer);
    const afterGrouping = this.expressions(grouped, select, outer, true);
    const items = this.#items(select, grouped, reader);
    let parts: RemoteQueryParts = {
      source: this.#source,
      names: items.map(({ name }) => name),
      columns: valuesOf(items),
      from: from.sql,
      where: [...from.where, ...conjunctsOf(select.where).map((expr) => this.conjunct(expr, from.columns, filter))],
      groupBy: aggregating ? this.#needing('aggregate').#groupKeys(select, valuesOf(items), reader) : undefined,
      having: conjunctsOf(select.having).map((expr) => afterGrouping.condition(expr)),
      orderBy: [],
    };
    // With no keys and no aggregate in the list, HAVING alone would make the single group, and not everywhere.
    if (parts.groupBy?.length === 0 && !select.items.some(({ expr }) => hasAggregate(expr))) refuse();
    if (!select.distinct) return this.#ordered(query, parts, (expr) => afterGrouping.value(expr));
    const before = parts.columns;
    parts = this.#distinct(aggregating ? this.#nested(parts) : parts);
    const { columns } = parts;
    return this.#ordered(query, parts, (expr) => {
      const { sql } = afterGrouping.value(expr);
      return orRefuse(columns[before.findIndex((column) => column.sql === sql)]);
    });
  }

  /** As GROUP BY, which lets ORDER BY use another collation than the list does. */
  #distinct(parts: RemoteQueryParts): RemoteQueryParts {
    this.#needing('aggregate');
    return { ...parts, groupBy: parts.columns.map((column) => this.#key(column, 'equality')) };
  }

  #groupKeys({ groupBy, items }: Select, columns: readonly Value[], reader: ExpressionTranslator): string[] {
    if (groupBy !== 'all' && groupBy?.sets) refuse();
    // The engine can group by less than the whole of an item that holds an aggregate.
    const simple = ({ expr }: Select['items'][number]): boolean =>
      expr.kind !== 'star' && (expr.kind === 'call' || !hasAggregate(expr));
    const keys =
      groupBy === 'all'
        ? items.every(simple)
          ? columns.filter((_, at) => !hasAggregate(items[at]?.expr as Expr))
          : refuse()
        : (groupBy?.keys ?? []).map((key) => columns[ordinalOf(key) ?? -1] ?? reader.value(key));
    return keys.map((key) => this.#key(key, 'equality'));
  }

  #ordered(query: Query, parts: RemoteQueryParts, read: (expr: Expr) => Value): RemoteQueryParts {
    const orderBy = query.orderBy.map(({ expr, descending, nulls }) => {
      const name = expr.kind === 'column' && expr.path.length === 1 ? expr.path[0] : undefined;
      const [named, another] = parts.columns.filter((_, at) => sameName(parts.names[at], name));
      if (another && another.sql !== named?.sql) refuse();
      const value = parts.columns[ordinalOf(expr) ?? -1] ?? named ?? read(expr);
      const key = this.#key(value, 'order');
      if (value.neverNull) return descending ? `${key} DESC` : key;
      return this.#dialect.orderBy(key, descending, nulls ? nulls === 'FIRST' : descending);
    });
    return { ...parts, orderBy };
  }

  #union(query: Query, { operator, all, byName, left, right }: SetOperation): RemoteQueryParts {
    if (operator !== 'UNION' || byName) refuse();
    const sides = [left, right].map((side) => {
      const parts = this.#needing('union').query(side);
      if (parts.orderBy.length > 0 && query.orderBy.length === 0) refuse();
      return parts.limit === undefined && parts.offset === undefined ? { ...parts, orderBy: [] } : this.#nested(parts);
    }) as [RemoteQueryParts, RemoteQueryParts];
    const pairs = sides[0].columns.map((column, at) => unified(this.#dialect, [column, sides[1].columns[at] as Value]));
    const printed = sides.map((side, which) =>
      printSelect({
        ...side,
        columns: pairs.map(({ values }) => {
          const value = values[which] as Value;
          return { ...value, sql: orRefuse(this.#dialect.key(value, 'equality')) };
        }),
      }),
    );
    const columns = pairs.map(({ values, type, whole }) => ({
      sql: '',
      type,
      whole,
      unsortable: values.some((value) => value.unsortable),
    }));
    const combined = this.#nested({ ...sides[0], columns }, printed.join(' UNION ALL '));
    return this.#ordered(query, all ? combined : this.#distinct(combined), refuse);
  }
}
