import { LRUCache } from 'lru-cache';
import { kindOf } from '../../contracts/errors.ts';
import type { Schema } from '../../contracts/types.ts';
import type { Parameter, Parameters } from '../../query/request.ts';
import type { QueryService } from '../../query/service.ts';
import { MAX_SQL_LENGTH } from '../../sql/parse/statement.ts';
import { mayWrite, readWrite, type WriteStatement } from '../../sql/parse/write-statement.ts';
import { tokenize } from '../../sql/tokens.ts';
import { andThen, type MaybePromise } from '../../util/maybe-promise.ts';
import { type CatalogContext, translate } from './catalog/translate.ts';
import { type Command, readCommand, showAsQuery, splitStatements } from './commands.ts';
import { PgError, protocolViolation, unsupported } from './errors.ts';
import { boundParameter } from './parameters.ts';
import { type Codes, codeAt } from './rows.ts';
import { type PgType, pgTypeOf, typeByOid } from './types.ts';

const UNKNOWN_OID = 705;
const MAX_PARAMETERS = 65_535;

/** Many clients prepare a statement anew for each run. */
const placeholderCounts = new LRUCache<string, number>({
  maxSize: 2 ** 19,
  sizeCalculation: (_, sql) => sql.length + 64,
  memoMethod: (sql) =>
    tokenize(sql).reduce(
      (most, { kind, text }) => Math.max(most, (kind === 'placeholder' && Number(text.slice(1))) || 0),
      0,
    ),
});

function declaredType(oid: number): PgType | undefined {
  const type = typeByOid(oid);
  if (type || oid === 0 || oid === UNKNOWN_OID) return type;
  throw unsupported(`A parameter has the type with oid ${oid}, which is not supported. Send it as text.`);
}

/** One statement as a client wrote it: a command, a write, a query, or nothing. */
export class Statement {
  readonly size: number;
  readonly isEmpty: boolean;
  readonly command: Command | undefined;
  readonly write: WriteStatement['kind'] | undefined;
  /** The columns that the client was told of when it prepared the statement. */
  announced: Schema | undefined;
  readonly #written: string;
  readonly #context: CatalogContext;
  readonly #declared: readonly (PgType | undefined)[];
  #types: readonly PgType[] | undefined;
  /** It has been found to need no translation, which might depend on the connection's settings. */
  #isPlain = false;

  constructor(sql: string, oids: readonly number[], context: CatalogContext) {
    if (sql.length > MAX_SQL_LENGTH) throw new PgError('54000', 'The SQL is longer than the limit of 4 MiB.');
    const { length } = splitStatements(sql);
    if (length > 1) throw new PgError('42601', 'A prepared statement can hold only one command.');
    const count = Math.max(oids.length, sql.includes('$') ? placeholderCounts.memo(sql) : 0);
    if (count > MAX_PARAMETERS) throw new PgError('54000', `A statement takes at most ${MAX_PARAMETERS} parameters.`);
    this.size = sql.length;
    this.isEmpty = length === 0;
    this.command = readCommand(sql);
    this.write = !this.command && !this.isEmpty && mayWrite(sql) ? readWrite(sql)?.kind : undefined;
    this.#written = sql;
    this.#context = context;
    const declared: (PgType | undefined)[] = [];
    for (let at = 0; at < count; at++) declared.push(declaredType(oids[at] ?? 0));
    this.#declared = declared;
  }

  get returnsRows(): boolean {
    return !this.isEmpty && !this.command && !this.write;
  }

  /** Calls `use` with the SQL for the runtime. If that is refused, a query over what Postgres alone has finds no rows. */
  withSql<Result>(use: (sql: string) => MaybePromise<Result>): MaybePromise<Result> {
    if (this.#isPlain) return use(this.#written);
    const { sql, withoutRows } = translate(
      showAsQuery(this.#written, this.#context.settings) ?? this.#written,
      this.#context,
    );
    this.#isPlain = sql === this.#written && !withoutRows;
    if (!withoutRows) return use(sql);
    const attempt = async (): Promise<Result> => use(sql);
    return attempt().catch((error) => (kindOf(error) === 'invalid_query' ? use(withoutRows) : Promise.reject(error)));
  }

  /** Those that the client declared, and for the rest what the SQL implies. */
  parameterTypes(queries: () => QueryService): MaybePromise<readonly PgType[]> {
    if (this.#types) return this.#types;
    const isOpen = this.#declared.includes(undefined) && !this.command;
    return andThen(isOpen ? this.#describe(queries(), this.#declared) : undefined, (info) => {
      const byName = new Map(info?.parameters.map(({ name, type }) => [name, type]));
      this.#types = this.#declared.map((type, at) => type ?? pgTypeOf(byName.get(String(at + 1)) ?? { kind: 'utf8' }));
      return this.#types;
    });
  }

  async announce(queries: QueryService): Promise<Schema> {
    this.announced = (await this.#describe(queries, this.#declared)).schema;
    return this.announced;
  }

  #describe(queries: QueryService, types: readonly (PgType | undefined)[]) {
    const known = types.flatMap((type, at): [string, Parameter][] =>
      type ? [[String(at + 1), { type: type.engine, text: null }]] : [],
    );
    return this.withSql((sql) => queries.describe({ sql, parameters: new Map(known) }));
  }
}

/** The values of a Bind message. */
export function boundParameters(
  types: readonly PgType[],
  values: readonly (Buffer | null)[],
  codes: Codes,
): Parameters {
  if (values.length !== types.length) {
    throw protocolViolation(`The statement takes ${types.length} parameters, but got ${values.length}.`);
  }
  const parameters = new Map<string, Parameter>();
  for (const [at, type] of types.entries())
    parameters.set(String(at + 1), boundParameter(type, values[at] ?? null, codeAt(codes, at, types.length) === 1));
  return parameters;
}
