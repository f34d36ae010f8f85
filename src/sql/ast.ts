import type { DataType, Schema } from '../contracts/types.ts';

/** A constant. Numbers keep their digits as text; a string's text is its value. */
export interface Constant {
  readonly kind: 'constant';
  readonly type: 'null' | 'boolean' | 'integer' | 'decimal' | 'double' | 'string';
  readonly text: string;
  /** The name of the user's placeholder that this fills. */
  readonly parameter?: string;
  /** Set in a cached plan, where the text varies from one statement to the next. See slots.ts. */
  readonly slot?: number;
}

export interface ColumnRef {
  readonly kind: 'column';
  readonly path: readonly string[];
}

export interface Star {
  readonly kind: 'star';
  readonly table: string | undefined;
  readonly exclude: readonly (readonly string[])[];
  readonly replace: readonly { readonly name: string; readonly expr: Expr }[];
  readonly rename: readonly { readonly path: readonly string[]; readonly name: string }[];
  /** Written as `COLUMNS(...)`, around the star or around `pattern`. */
  readonly columns: boolean;
  readonly pattern: Expr | undefined;
}

export interface Ordering {
  readonly expr: Expr;
  readonly descending: boolean;
  readonly nulls: 'FIRST' | 'LAST' | undefined;
}

export interface FrameBound {
  readonly edge: 'UNBOUNDED PRECEDING' | 'PRECEDING' | 'CURRENT ROW' | 'FOLLOWING' | 'UNBOUNDED FOLLOWING';
  readonly offset: Expr | undefined;
}

export interface Window {
  readonly partitionBy: readonly Expr[];
  readonly orderBy: readonly Ordering[];
  readonly unit: 'ROWS' | 'RANGE' | 'GROUPS';
  readonly start: FrameBound;
  readonly end: FrameBound;
  readonly exclude: 'CURRENT ROW' | 'GROUP' | 'TIES' | undefined;
  readonly ignoreNulls: boolean;
}

/** A scalar, aggregate or window function. `count(*)` is `count` with no arguments. */
export interface Call {
  readonly kind: 'call';
  readonly name: string;
  readonly args: readonly Expr[];
  readonly distinct?: boolean;
  readonly orderBy?: readonly Ordering[];
  readonly filter?: Expr | undefined;
  readonly over?: Window | undefined;
  readonly defined?: DefinedScalar | undefined;
}

/** Engine SQL of the runtime's own, around some expressions. A number in `parts` stands for that argument. */
export interface Template {
  readonly kind: 'template';
  readonly parts: readonly (string | number)[];
  readonly args: readonly Expr[];
  /** Set if it divides two exact numbers, cuts the result to this type, and gives NULL for a zero divisor. */
  readonly quotient?: DataType;
  /** The quotient fails for a zero divisor instead. */
  readonly failsOnZero?: boolean;
  /** The function that it stands for. */
  readonly name?: string;
}

interface Defined {
  readonly parameters: Schema;
  readonly volatile: boolean;
}

export interface DefinedScalar extends Defined, Pick<Template, 'parts'> {
  readonly kind: 'scalar';
  readonly returns: DataType;
}

/** A call of a table function that reads its own arguments, which may name tables. */
export interface TableCall {
  readonly name: string;
  readonly args: readonly Expr[];
  readonly alias: string;
  /** What the WHERE around the call demands of each row that the call gives. */
  readonly conditions: readonly Expr[];
  /** No other table or CTE is in scope. */
  readonly standsAlone: boolean;
  /** Notes that the query reads a table. False if it is a view. */
  lookup(path: readonly string[]): boolean;
}

export interface DefinedTable extends Defined {
  readonly kind: 'table';
  /** It is the runtime's, so it is not listed, and a user's function may take its name. */
  readonly builtIn?: boolean;
  /** A query that finds its arguments in the table `args`, or the way to a source for constant ones. */
  readonly body: Query | ((args: readonly Constant[]) => Source) | { bind(call: TableCall): Source };
}

/** A user's function. The parser attaches it to each call. */
export type DefinedFunction = DefinedScalar | DefinedTable;

export type Expr =
  | Constant
  | ColumnRef
  | Star
  | Call
  | Template
  | { readonly kind: 'position'; readonly index: number }
  | { readonly kind: 'placeholder'; readonly name: string }
  | { readonly kind: 'namedArgument'; readonly name: string; readonly value: Expr }
  | { readonly kind: 'prefix' | 'postfix'; readonly operator: string; readonly operand: Expr }
  /** Comparisons, arithmetic, `~~` for LIKE, and `->` for lambdas and JSON. */
  | { readonly kind: 'binary'; readonly operator: string; readonly left: Expr; readonly right: Expr }
  | { readonly kind: 'logical'; readonly operator: 'AND' | 'OR'; readonly operands: readonly Expr[] }
  | { readonly kind: 'in'; readonly negated: boolean; readonly operand: Expr; readonly list: readonly Expr[] }
  | { readonly kind: 'between'; readonly operand: Expr; readonly low: Expr; readonly high: Expr }
  | {
      readonly kind: 'case';
      readonly branches: readonly { readonly condition: Expr; readonly result: Expr }[];
      readonly otherwise: Expr;
      /** Written as `CASE x WHEN ...`, so each condition is `x = ...`. */
      readonly simple?: boolean;
    }
  /** `type` is the engine's spelling, safe to print. */
  | { readonly kind: 'cast'; readonly operand: Expr; readonly type: string; readonly lenient: boolean }
  | { readonly kind: 'collate'; readonly operand: Expr; readonly collation: string }
  /** Syntax that looks like a call but is not in the function catalog. */
  | {
      readonly kind: 'form';
      readonly name: 'COALESCE' | 'GROUPING' | 'TRY' | 'UNPACK' | 'ARRAY';
      readonly args: readonly Expr[];
    }
  | { readonly kind: 'field'; readonly operand: Expr; readonly name: string }
  /** One bound is an index; two or three are a slice. */
  | { readonly kind: 'subscript'; readonly operand: Expr; readonly bounds: readonly (Expr | undefined)[] }
  | { readonly kind: 'subquery' | 'exists'; readonly query: Query }
  /** `x IN (query)` is `x = ANY (query)`. */
  | { readonly kind: 'any'; readonly operator: string; readonly operand: Expr; readonly query: Query };

/** Whatever a table name resolved to. The query layer knows what else it holds. */
export interface Source {
  readonly schema: Schema;
}

interface Aliased {
  readonly alias: string | undefined;
  readonly columnAliases: readonly string[];
  /** The bracketed text of a sampling clause, safe to print. */
  readonly sample?: string | undefined;
}

export interface Join {
  readonly kind: 'join';
  readonly type: 'INNER' | 'LEFT' | 'RIGHT' | 'FULL' | 'SEMI' | 'ANTI';
  readonly style: 'REGULAR' | 'CROSS' | 'NATURAL' | 'ASOF' | 'POSITIONAL';
  readonly left: From;
  readonly right: From;
  readonly on: Expr | undefined;
  readonly using: readonly string[];
}

export interface PivotColumn {
  /** The pivoted expressions, or for UNPIVOT the columns that receive the names. */
  readonly keys: readonly Expr[];
  readonly entries: readonly { readonly values: readonly Expr[]; readonly alias: string | undefined }[];
}

export interface Pivot extends Aliased {
  readonly kind: 'pivot';
  readonly operator: 'PIVOT' | 'UNPIVOT' | 'UNPIVOT INCLUDE NULLS';
  readonly input: From;
  /** The aggregates, or for UNPIVOT the columns that receive the values. */
  readonly measures: readonly SelectItem[];
  readonly columns: readonly PivotColumn[];
  readonly groupBy: readonly string[];
}

export type SourceRef = Aliased & { readonly kind: 'source'; readonly source: Source };

export type From =
  /** A name as written. The guard turns each into `source`, `cte` or `derived`, and only those print. */
  | (Aliased & { readonly kind: 'name'; readonly path: readonly string[] })
  | SourceRef
  | (Aliased & { readonly kind: 'cte'; readonly name: string })
  | (Aliased & { readonly kind: 'derived'; readonly query: Query })
  | (Aliased & { readonly kind: 'values'; readonly rows: readonly (readonly Expr[])[] })
  | (Aliased & {
      readonly kind: 'function';
      readonly name: string;
      readonly args: readonly Expr[];
      readonly ordinality: boolean;
      readonly defined?: DefinedTable | undefined;
    })
  | Pivot
  | Join;

export type FromLeaf = Exclude<From, Join>;

export interface SelectItem {
  readonly expr: Expr;
  readonly alias: string | undefined;
}

export interface GroupBy {
  readonly keys: readonly Expr[];
  /** Positions in `keys`. Undefined for a plain GROUP BY. */
  readonly sets: readonly (readonly number[])[] | undefined;
}

export interface Select {
  readonly kind: 'select';
  /** The DISTINCT ON keys; empty for plain DISTINCT. */
  readonly distinct?: readonly Expr[] | undefined;
  readonly items: readonly SelectItem[];
  readonly from?: From | undefined;
  readonly where?: Expr | undefined;
  readonly groupBy?: GroupBy | 'all' | undefined;
  readonly having?: Expr | undefined;
  readonly qualify?: Expr | undefined;
  readonly sample?: string | undefined;
}

export interface SetOperation {
  readonly kind: 'set';
  readonly operator: 'UNION' | 'EXCEPT' | 'INTERSECT';
  readonly all: boolean;
  readonly byName: boolean;
  readonly left: Query;
  readonly right: Query;
}

export interface Cte {
  readonly name: string;
  readonly columnAliases: readonly string[];
  readonly recursive: boolean;
  /** `USING KEY` of a recursive one. */
  readonly keys: readonly Expr[];
  readonly query: Query;
}

export interface Query {
  readonly ctes: readonly Cte[];
  readonly body: Select | SetOperation;
  readonly orderBy: readonly Ordering[];
  readonly limit?: Expr | undefined;
  readonly limitIsPercent?: boolean;
  readonly offset?: Expr | undefined;
}
