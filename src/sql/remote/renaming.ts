import type { ColumnRef, Expr, Select, SelectItem, Star } from '../ast.ts';
import { column, STAR } from '../build.ts';
import { sameName } from '../scope.ts';
import { leavesOf, type Mapper, mapExpr, mapFrom, mapQuery } from '../walk.ts';
import type { Unit } from './join-groups.ts';
import type { ScopeColumn } from './names.ts';
import { refuse } from './refusal.ts';

/** Where each column of a table went when the table became part of a remote join. */
export type ColumnMapping = ReadonlyMap<ScopeColumn, ColumnRef>;

function moveOf(moves: ColumnMapping, [table, name]: readonly string[]): [ScopeColumn, ColumnRef] | undefined {
  return [...moves].find(
    ([from]) => from.table !== undefined && sameName(from.table, table) && sameName(from.name, name),
  );
}

/** Rewrites qualified names, but not inside a subquery that has a table of the same alias. */
export function renamer(moves: ColumnMapping): Mapper {
  const map: Mapper = {
    from: (from) => mapFrom(from, map),
    query(query) {
      const inner = query.body.kind === 'select' ? leavesOf(query.body.from) : [];
      const visible = [...moves].filter(([{ table }]) => !inner.some(({ alias }) => sameName(alias, table)));
      return mapQuery(query, renamer(new Map(visible)));
    },
    expr(expr) {
      if (expr.kind === 'position' || (expr.kind === 'star' && expr.columns)) refuse();
      const move = expr.kind === 'column' && moveOf(moves, expr.path);
      return move ? column(...move[1].path, ...expr.path.slice(2)) : mapExpr(expr, map);
    },
  };
  return map;
}

function expandStar(star: Star, units: readonly Unit[], moves: ColumnMapping): SelectItem[] {
  if (star.columns || star.exclude.length + star.replace.length + star.rename.length > 0) refuse();
  const moved = (columns: readonly ScopeColumn[]): SelectItem[] =>
    columns.map((each) => ({ expr: moves.get(each) as Expr, alias: each.name }));
  if (star.table !== undefined) {
    const own = moved([...moves.keys()].filter(({ table }) => sameName(table, star.table)));
    return own.length > 0 ? own : [{ expr: star, alias: undefined }];
  }
  return units.flatMap(({ from, remote }) => {
    if (remote?.columns.some((each) => moves.has(each))) return moved(remote.columns.filter(({ merged }) => !merged));
    return from.kind === 'join' || from.alias === undefined
      ? refuse()
      : [{ expr: { ...STAR, table: from.alias }, alias: undefined }];
  });
}

/** The select list with its stars spelt out and its names fixed, so that neither changes when the columns move. */
export function pinnedItems({ items }: Select, units: readonly Unit[], moves: ColumnMapping): SelectItem[] {
  return items.flatMap(({ expr, alias }) => {
    if (expr.kind === 'star') return expandStar(expr, units, moves);
    const move = expr.kind === 'column' && expr.path.length === 2 ? moveOf(moves, expr.path) : undefined;
    return { expr, alias: alias ?? move?.[0].name };
  });
}
