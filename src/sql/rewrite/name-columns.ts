import type { Cte, From, Query, Select, SelectItem } from '../ast.ts';
import { call } from '../build.ts';
import { VOLATILE_KEYWORDS } from '../functions.ts';
import type { CteMap } from '../scope.ts';
import { bottomUp, containsExpr, leavesOf, type Mapper, mapExpr, mapFrom, mapQuery } from '../walk.ts';
import { ColumnNamer } from './column-name.ts';

const SESSION_KEYWORDS = new Set(['current_catalog', 'current_schema']);

function nameItems(select: Select, ctes: CteMap): Select {
  const namer = new ColumnNamer(leavesOf(select.from), ctes);
  const named = ({ expr, alias }: SelectItem): SelectItem => {
    if (expr.kind === 'column') {
      const word = expr.path.length === 1 ? expr.path[0] : undefined;
      const keyword = word && (SESSION_KEYWORDS.has(word) || VOLATILE_KEYWORDS.has(word)) && !namer.owner(word);
      if (!keyword) return { expr, alias: alias ?? namer.fieldName(expr.path) };
      const name = word === 'current_timestamp' ? 'now' : word;
      return { expr: SESSION_KEYWORDS.has(word) ? call(word) : expr, alias: alias ?? `${name}()` };
    }
    // These take their names from the columns that they expand to.
    const expands = expr.kind === 'position' || containsExpr(expr, (part) => part.kind === 'star');
    return { expr, alias: alias ?? (expands ? undefined : namer.name(expr)) };
  };
  return { ...select, items: select.items.map(named) };
}

function mentionsColumn(root: Query, name: string): boolean {
  let found = false;
  bottomUp({
    expr(expr) {
      found ||= expr.kind === 'column' && expr.path.at(-1) === name;
      return expr;
    },
  }).query(root);
  return found;
}

/** A query that uses the engine's name for the column, which is the function's, keeps it. */
function nameFunctionColumn(written: From, ctes: CteMap, root: Query): From {
  if (written.kind !== 'function' || written.columnAliases.length > 0 || mentionsColumn(root, written.name))
    return written;
  const from = { ...written, alias: written.alias ?? written.name };
  if (from.name === 'range' || from.name === 'generate_series') return { ...from, columnAliases: ['value'] };
  if (from.name !== 'unnest') return written;
  const lists = from.args.filter(({ kind }) => kind !== 'namedArgument');
  return { ...from, columnAliases: lists.map((list) => new ColumnNamer([], ctes).name(call('unnest', list))) };
}

/** Nothing sees the name of the list in `= ANY(list)`, and one made of its values would give each list a plan of its own. */
function withItemAliased(query: Query): Query {
  const { body } = query;
  if (body.kind !== 'select' || body.from) return query;
  return { ...query, body: { ...body, items: body.items.map(({ expr, alias = 'spice_item' }) => ({ expr, alias })) } };
}

/** Names every unaliased column, inner queries first. The engine's own names would show the rewritten SQL. */
export function nameColumns(root: Query): Query {
  const ctes = new Map<string, Cte>();
  const map: Mapper = {
    expr: (expr) => mapExpr(expr.kind === 'any' ? { ...expr, query: withItemAliased(expr.query) } : expr, map),
    from: (from) => nameFunctionColumn(mapFrom(from, map), ctes, root),
    query(query) {
      const named = query.ctes.map((cte) => {
        const done = { ...cte, query: map.query(cte.query) };
        ctes.set(cte.name, done);
        return done;
      });
      const { body, ...rest } = mapQuery({ ...query, ctes: [] }, map);
      return { ...rest, ctes: named, body: body.kind === 'select' ? nameItems(body, ctes) : body };
    },
  };
  return map.query(root);
}
