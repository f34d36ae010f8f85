import type { Call, ColumnRef, Constant, Expr, From, Query, SelectItem, Star } from './ast.ts';

export const NULL: Constant = { kind: 'constant', type: 'null', text: '' };

export const STAR: Star = {
  kind: 'star',
  table: undefined,
  exclude: [],
  replace: [],
  rename: [],
  columns: false,
  pattern: undefined,
};

export const stringConstant = (text: string): Constant => ({ kind: 'constant', type: 'string', text });

export const integerConstant = (value: number): Constant => ({ kind: 'constant', type: 'integer', text: `${value}` });

export const column = (...path: string[]): ColumnRef => ({ kind: 'column', path });

export const call = (name: string, ...args: Expr[]): Call => ({ kind: 'call', name, args });

export const cast = (operand: Expr, type: string): Expr => ({ kind: 'cast', operand, type, lenient: false });

/** A SELECT with no FROM. */
export const oneRow = (items: readonly SelectItem[]): Query => ({
  ctes: [],
  body: { kind: 'select', items },
  orderBy: [],
});

export const selectFrom = (from: From, items: readonly SelectItem[] = [{ expr: STAR, alias: undefined }]): Query => ({
  ctes: [],
  body: { kind: 'select', items, from },
  orderBy: [],
});

/** A template's parts, from SQL that has `$1` for the first argument. */
export const partsOf = (sql: string): (string | number)[] =>
  sql.split(/\$(\d+)/).map((part, at) => (at % 2 ? Number(part) - 1 : part));
