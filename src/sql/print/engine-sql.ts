import { SpiceError } from '../../contracts/errors.ts';
import type {
  Call,
  Cte,
  Expr,
  FrameBound,
  From,
  FromLeaf,
  GroupBy,
  Join,
  Ordering,
  Pivot,
  Query,
  Select,
  SelectItem,
  Source,
  Star,
  Window,
} from '../ast.ts';
import { withCostCheck } from '../costs.ts';
import { quoteIdentifier } from '../quote.ts';
import { printConstant } from './constant.ts';
import { printTemplate } from './template.ts';

const STORED_TABLE = /^\w+\.main\."[^"]+"$/;
const TABLE_PSEUDO_COLUMN = /"rowid"/i;

const path = (parts: readonly string[]): string => parts.map(quoteIdentifier).join('.');
const names = (list: readonly string[]): string => list.map(quoteIdentifier).join(', ');
const bracketedNames = (list: readonly string[]): string => (list.length > 0 ? `(${names(list)})` : '');
const as = (alias: string | undefined): string => (alias === undefined ? '' : ` AS ${quoteIdentifier(alias)}`);

/**
 * Prints a checked tree as the engine's SQL. What runs is this text and never the user's, so the
 * engine sees nothing that the guard did not.
 */
export function printQuery(query: Query, relationOf: (source: Source) => string): string {
  const sql = new EnginePrinter(relationOf, true).query(query);
  return TABLE_PSEUDO_COLUMN.test(sql) ? new EnginePrinter(relationOf, false).query(query) : sql;
}

class EnginePrinter {
  readonly #relationOf: (source: Source) => string;
  readonly #namesTables: boolean;

  constructor(relationOf: (source: Source) => string, namesTables: boolean) {
    this.#relationOf = relationOf;
    this.#namesTables = namesTables;
  }

  query(query: Query): string {
    const { body, ctes } = query;
    const recursive = ctes.some((cte) => cte.recursive) ? 'RECURSIVE ' : '';
    let sql = ctes.length > 0 ? `WITH ${recursive}${ctes.map((cte) => this.#cte(cte)).join(', ')} ` : '';
    if (body.kind === 'select') {
      sql += this.#select(body);
    } else {
      const operator = `${body.operator}${body.all ? ' ALL' : ''}${body.byName ? ' BY NAME' : ''}`;
      sql += `(${this.query(body.left)}) ${operator} (${this.query(body.right)})`;
    }
    sql += this.#orderBy(query.orderBy);
    if (query.limit) sql += ` LIMIT (${this.#expr(query.limit)})${query.limitIsPercent ? ' %' : ''}`;
    return sql + this.#clause('OFFSET', query.offset);
  }

  #cte(cte: Cte): string {
    const keys = cte.keys.length > 0 ? ` USING KEY (${this.#list(cte.keys)})` : '';
    return `${quoteIdentifier(cte.name)}${bracketedNames(cte.columnAliases)}${keys} AS (${this.query(cte.query)})`;
  }

  #select(select: Select): string {
    let sql = 'SELECT ';
    if (select.distinct)
      sql += select.distinct.length > 0 ? `DISTINCT ON (${this.#list(select.distinct)}) ` : 'DISTINCT ';
    sql += this.#items(select.items);
    if (select.from) sql += ` FROM ${this.#from(select.from)}`;
    sql += this.#clause('WHERE', select.where);
    if (select.groupBy) sql += ` GROUP BY ${select.groupBy === 'all' ? 'ALL' : this.#groupBy(select.groupBy)}`;
    sql += this.#clause('HAVING', select.having) + this.#clause('QUALIFY', select.qualify);
    return select.sample ? `${sql} USING SAMPLE ${select.sample}` : sql;
  }

  #groupBy({ keys, sets }: GroupBy): string {
    if (!sets) return this.#list(keys);
    const printed = keys.map((key) => this.#expr(key));
    return `GROUPING SETS (${sets.map((set) => `(${set.map((index) => printed[index]).join(', ')})`).join(', ')})`;
  }

  #from(from: From): string {
    if (from.kind === 'join') return this.#join(from);
    const sample = from.sample ? ` TABLESAMPLE ${from.sample}` : '';
    return `${this.#leaf(from)}${as(from.alias)}${bracketedNames(from.columnAliases)}${sample}`;
  }

  #leaf(from: FromLeaf): string {
    switch (from.kind) {
      case 'name':
        throw new SpiceError('internal', 'A table name reached the engine unchecked.');
      case 'source': {
        const relation = this.#relationOf(from.source);
        // A subquery takes time to plan, but hides the pseudo-columns of the storage, such as rowid and filename.
        return this.#namesTables && !from.sample && STORED_TABLE.test(relation) ? relation : `(FROM ${relation})`;
      }
      case 'cte':
        return quoteIdentifier(from.name);
      case 'derived':
        return `(${this.query(from.query)})`;
      case 'values':
        return `(VALUES ${from.rows.map((row) => `(${this.#list(row)})`).join(', ')})`;
      case 'function':
        return `${quoteIdentifier(from.name)}(${this.#list(from.args)})${from.ordinality ? ' WITH ORDINALITY' : ''}`;
      case 'pivot':
        return this.#pivot(from);
    }
  }

  #nested(from: From): string {
    return from.kind === 'join' ? `(${this.#join(from)})` : this.#from(from);
  }

  #join(join: Join): string {
    const style = join.style === 'REGULAR' ? '' : `${join.style} `;
    const type = join.style === 'CROSS' || join.style === 'POSITIONAL' ? '' : `${join.type} `;
    const using = join.using.length > 0 ? ` USING (${names(join.using)})` : '';
    return `${this.#from(join.left)} ${style}${type}JOIN ${this.#nested(join.right)}${this.#clause('ON', join.on)}${using}`;
  }

  #pivot(pivot: Pivot): string {
    const tuple = (exprs: readonly Expr[]): string => (exprs.length > 1 ? `(${this.#list(exprs)})` : this.#list(exprs));
    const columns = pivot.columns.map(({ keys, entries }) => {
      return `${tuple(keys)} IN (${entries.map((entry) => tuple(entry.values) + as(entry.alias)).join(', ')})`;
    });
    const measures =
      pivot.operator === 'PIVOT'
        ? this.#items(pivot.measures) || 'count(*)'
        : tuple(pivot.measures.map((measure) => measure.expr));
    const groups = pivot.groupBy.length > 0 ? ` GROUP BY ${names(pivot.groupBy)}` : '';
    return `${this.#nested(pivot.input)} ${pivot.operator} (${measures} FOR ${columns.join(' ')}${groups})`;
  }

  #expr(expr: Expr): string {
    switch (expr.kind) {
      case 'constant':
        return printConstant(expr);
      case 'column':
        return path(expr.path);
      case 'position':
        return `#${expr.index}`;
      case 'placeholder':
        return `$p${expr.name}`;
      case 'star':
        return this.#star(expr);
      case 'call': {
        const checked = withCostCheck(expr);
        return checked ? this.#expr(checked) : this.#call(expr);
      }
      case 'template':
        return printTemplate(
          expr,
          expr.args.map((arg) => this.#expr(arg)),
        );
      case 'namedArgument':
        return `${quoteIdentifier(expr.name)} := ${this.#expr(expr.value)}`;
      case 'prefix':
        return `(${expr.operator} ${this.#expr(expr.operand)})`;
      case 'postfix':
        return `(${this.#expr(expr.operand)} ${expr.operator})`;
      case 'binary':
        if (expr.operator === '->')
          return `lambda ${this.#list(expr.left.kind === 'call' ? expr.left.args : [expr.left])}: ${this.#expr(expr.right)}`;
        return `(${this.#expr(expr.left)} ${expr.operator} ${this.#expr(expr.right)})`;
      case 'logical':
        return `(${expr.operands.map((operand) => this.#expr(operand)).join(` ${expr.operator} `)})`;
      case 'in':
        return `(${this.#expr(expr.operand)} ${expr.negated ? 'NOT IN' : 'IN'} (${this.#list(expr.list)}))`;
      case 'between':
        return `(${this.#expr(expr.operand)} BETWEEN ${this.#expr(expr.low)} AND ${this.#expr(expr.high)})`;
      case 'case': {
        const branches = expr.branches.map((b) => `WHEN ${this.#expr(b.condition)} THEN ${this.#expr(b.result)}`);
        return `CASE ${branches.join(' ')} ELSE ${this.#expr(expr.otherwise)} END`;
      }
      case 'cast':
        return `${expr.lenient ? 'TRY_CAST' : 'CAST'}(${this.#expr(expr.operand)} AS ${expr.type})`;
      case 'collate':
        return `(${this.#expr(expr.operand)} COLLATE ${path(expr.collation.split('.'))})`;
      case 'form':
        return expr.name === 'ARRAY' ? `(ARRAY[${this.#list(expr.args)}])` : `${expr.name}(${this.#list(expr.args)})`;
      case 'field':
        return `((${this.#expr(expr.operand)}).${quoteIdentifier(expr.name)})`;
      case 'subscript': {
        // Before a step, the grammar spells an omitted end as a dash.
        const omitted = (index: number): string => (index === 1 && expr.bounds.length === 3 ? '-' : '');
        const bounds = expr.bounds.map((bound, index) => (bound ? `(${this.#expr(bound)})` : omitted(index)));
        return `((${this.#expr(expr.operand)})[${bounds.join(':')}])`;
      }
      case 'subquery':
        return `(${this.query(expr.query)})`;
      case 'exists':
        return `EXISTS (${this.query(expr.query)})`;
      case 'any':
        return `(${this.#expr(expr.operand)} ${expr.operator} ANY (${this.query(expr.query)}))`;
    }
  }

  #star(star: Star): string {
    if (star.pattern) return `COLUMNS(${this.#expr(star.pattern)})`;
    const option = (keyword: string, entries: string[]): string =>
      entries.length > 0 ? ` ${keyword} (${entries.join(', ')})` : '';
    const sql =
      (star.table === undefined ? '*' : `${quoteIdentifier(star.table)}.*`) +
      option('EXCLUDE', star.exclude.map(path)) +
      option(
        'REPLACE',
        star.replace.map((entry) => this.#expr(entry.expr) + as(entry.name)),
      ) +
      option(
        'RENAME',
        star.rename.map((entry) => path(entry.path) + as(entry.name)),
      );
    return star.columns ? `COLUMNS(${sql})` : sql;
  }

  #call(call: Call): string {
    const args = call.name === 'count' && call.args.length === 0 ? '*' : this.#list(call.args);
    const nulls = call.over?.ignoreNulls ? ' IGNORE NULLS' : '';
    let sql = `${quoteIdentifier(call.name)}(${call.distinct ? 'DISTINCT ' : ''}${args}${this.#orderBy(call.orderBy ?? [])}${nulls})`;
    if (call.filter) sql += ` FILTER (WHERE ${this.#expr(call.filter)})`;
    return call.over ? `${sql} OVER (${this.#window(call.over)})` : sql;
  }

  #window(over: Window): string {
    const bound = ({ edge, offset }: FrameBound): string => (offset ? `${this.#expr(offset)} ${edge}` : edge);
    const partition = over.partitionBy.length > 0 ? `PARTITION BY ${this.#list(over.partitionBy)}` : '';
    const frame = ` ${over.unit} BETWEEN ${bound(over.start)} AND ${bound(over.end)}`;
    return `${partition}${this.#orderBy(over.orderBy)}${frame}${over.exclude ? ` EXCLUDE ${over.exclude}` : ''}`;
  }

  #orderBy(orderings: readonly Ordering[]): string {
    const keys = orderings.map(
      ({ expr, descending, nulls }) =>
        `${this.#expr(expr)}${descending ? ' DESC' : ''}${nulls ? ` NULLS ${nulls}` : ''}`,
    );
    return keys.length > 0 ? ` ORDER BY ${keys.join(', ')}` : '';
  }

  #items(items: readonly SelectItem[]): string {
    return items.map((item) => this.#expr(item.expr) + as(item.alias)).join(', ');
  }

  #list(exprs: readonly Expr[]): string {
    return exprs.map((expr) => this.#expr(expr)).join(', ');
  }

  #clause(keyword: string, expr: Expr | undefined): string {
    return expr ? ` ${keyword} ${this.#expr(expr)}` : '';
  }
}
