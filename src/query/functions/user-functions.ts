import { randomUUID } from 'node:crypto';
import type { DatasetMention } from '../../catalog/catalog.ts';
import { messageOf, SpiceError } from '../../contracts/errors.ts';
import type { Table } from '../../contracts/table.ts';
import { DEFAULT_CATALOG, DEFAULT_SCHEMA } from '../../contracts/table-name.ts';
import type { Schema } from '../../contracts/types.ts';
import type { ScriptFunction } from '../../engine/script-functions.ts';
import type { FunctionConfig } from '../../spicepod/config.ts';
import type { Constant, DefinedFunction, DefinedScalar, DefinedTable, Query } from '../../sql/ast.ts';
import { cast, column, oneRow, selectFrom } from '../../sql/build.ts';
import { guard, isBuiltIn } from '../../sql/guard.ts';
import type { Parser } from '../../sql/parse/parser.ts';
import { printQuery } from '../../sql/print/engine-sql.ts';
import { engineTypeName, quoteIdentifier } from '../../sql/quote.ts';
import { isAggregateCall, ROW_MAKERS } from '../../sql/remote/clauses.ts';
import { toEngineDialect } from '../../sql/rewrite/spice-dialect.ts';
import { sameName } from '../../sql/scope.ts';
import { containsExpr, replacing } from '../../sql/walk.ts';
import type { Describer } from '../plan/describer.ts';
import { parseStoredQuery } from '../stored-sql.ts';

/** A table function in JavaScript. */
export interface ScriptTable {
  readonly name: string;
  readonly parameters: Schema;
  readonly columns: Schema;
  readonly volatile: boolean;
  /** Each argument is the text of a constant, or null. */
  open(args: readonly (string | null)[]): Table;
}

/** What a program adds through the library. */
export interface ProgramFunctions {
  readonly scalars: readonly ScriptFunction[];
  readonly tables: readonly ScriptTable[];
}

const invalid = (message: string): SpiceError => new SpiceError('invalid_query', message);

/** Keeps a program's functions apart from the engine's. */
export const engineNameOf = (name: string): string => `spice_user_${name}`;

export const isUsers = (defined: DefinedFunction | undefined): boolean =>
  defined !== undefined && !('builtIn' in defined);

export function checkFunctionName(name: string, taken: ReadonlyMap<string, DefinedFunction>): void {
  if (!/^[a-z_][a-z\d_]{0,62}$/.test(name))
    throw invalid('Its name must be lower-case letters, digits and underscores.');
  if (isBuiltIn(name) || isUsers(taken.get(name))) throw invalid('Another function has that name. Rename it.');
}

function definedScript({ name, parameters, returns, volatile = false }: ScriptFunction): DefinedScalar {
  const list = parameters.flatMap((_, at) => (at > 0 ? [', ', at] : [at]));
  const parts = [`${quoteIdentifier(engineNameOf(name))}(`, ...list, ')'];
  return { kind: 'scalar', parameters: parameters.map((type) => ({ name: '', type })), returns, volatile, parts };
}

export function definedScriptTable({ name, parameters, columns, volatile, open }: ScriptTable): DefinedTable {
  function source(args: readonly Constant[]): DatasetMention {
    const table = open(args.map(({ type, text }) => (type === 'null' ? null : text)));
    // The name keeps calls with other arguments apart in the cache, where names ignore case.
    const call = `${name}(${Buffer.from(JSON.stringify(args.map(({ type, text }) => [type, text]))).toString('hex')})`;
    const tableName = { catalog: DEFAULT_CATALOG, schema: DEFAULT_SCHEMA, table: call };
    return { schema: columns, dataset: { kind: 'dataset', name: tableName, version: 0, table: () => table } };
  }
  return { kind: 'table', parameters, volatile, body: source };
}

export function definedByProgram({ scalars, tables }: ProgramFunctions): Map<string, DefinedFunction> {
  const defined = new Map<string, DefinedFunction>();
  for (const each of [...scalars, ...tables]) {
    try {
      checkFunctionName(each.name, defined);
    } catch (error) {
      throw new SpiceError('configuration', `Function '${each.name}' is not valid. ${messageOf(error)}`);
    }
    defined.set(each.name, 'open' in each ? definedScriptTable(each) : definedScript(each));
  }
  return defined;
}

/** The body becomes engine SQL once, with a gap for each argument. */
async function definedScalar(
  config: FunctionConfig & { kind: 'scalar' },
  parse: (sql: string) => Promise<Query>,
  describer: Describer,
): Promise<DefinedScalar> {
  const { parameters, returns } = config;
  const { body, ...rest } = await parse(`SELECT (\n${config.body}\n)`);
  const [item, another] = body.kind === 'select' && !body.from && !body.where && !rest.limit ? body.items : [];
  const isMore = (expr: Parameters<typeof isAggregateCall>[0]): boolean =>
    'query' in expr || isAggregateCall(expr) || (expr.kind === 'call' && (!!expr.over || ROW_MAKERS.has(expr.name)));
  if (!item || another || containsExpr(item.expr, isMore)) {
    throw invalid("Its body must be one expression over its arguments. For a query, set 'kind: table'.");
  }
  const items = [{ expr: cast(item.expr, engineTypeName(returns)), alias: 'result' }];
  const overArguments =
    parameters.length > 0
      ? selectFrom({ kind: 'name', path: ['args'], alias: 'args', columnAliases: [] }, items)
      : oneRow(items);
  const guarded = guard(overArguments, () => ({ source: { schema: parameters } }));
  if (guarded.callsModels) throw invalid("Its body cannot call a model. For that, set 'kind: table'.");
  const { query } = toEngineDialect(guarded.query);
  await describer.schemaOf(query, false);

  const mark = randomUUID();
  const withGaps = replacing({
    expr(expr) {
      if (expr.kind !== 'column') return undefined;
      const [name, ...fields] = expr.path[0] === 'args' && expr.path.length > 1 ? expr.path.slice(1) : expr.path;
      const at = parameters.findIndex((parameter) => sameName(parameter.name, name));
      const gap = { kind: 'template', parts: [`${mark}${at}${mark}`], args: [] } as const;
      return at < 0
        ? undefined
        : fields.reduce<typeof item.expr>((operand, field) => ({ kind: 'field', operand, name: field }), gap);
    },
  });
  const [result] = query.body.kind === 'select' ? query.body.items : [];
  const alone = oneRow([{ expr: withGaps.expr((result as typeof item).expr), alias: undefined }]);
  const parts = printQuery(alone, () => '')
    .slice('SELECT '.length)
    .split(mark)
    .map((part, at) => (at % 2 ? Number(part) : part));
  return { kind: 'scalar', parameters, returns, parts, volatile: config.volatile || guarded.volatile };
}

async function definedTable(
  { parameters, returns, body, volatile }: FunctionConfig & { kind: 'table' },
  parse: (sql: string) => Promise<Query>,
): Promise<DefinedTable> {
  const names = returns.map(({ name }) => name);
  const rows = { kind: 'derived', query: await parse(body), alias: 'body', columnAliases: names } as const;
  const items = returns.map(({ name, type }) => ({
    expr: cast(column('body', name), engineTypeName(type)),
    alias: name,
  }));
  return { kind: 'table', parameters, volatile, body: selectFrom(rows, items) };
}

/** A function of the spicepod. It may call those in `earlier`, so none can call itself. */
export function definedInSql(
  config: FunctionConfig,
  earlier: ReadonlyMap<string, DefinedFunction>,
  parser: Parser,
  describer: Describer,
): Promise<DefinedFunction> {
  const parse = (sql: string): Promise<Query> => parseStoredQuery(parser.knowing(earlier), sql);
  return config.kind === 'scalar' ? definedScalar(config, parse, describer) : definedTable(config, parse);
}
