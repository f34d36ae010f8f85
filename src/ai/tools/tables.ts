import picomatch from 'picomatch';
import type { TableListing } from '../../catalog/information-schema.ts';
import { SpiceError } from '../../contracts/errors.ts';
import { DEFAULT_CATALOG, displayName, findByName, nameKey, type TableName } from '../../contracts/table-name.ts';
import { arrowTypeName, type DataType, type Schema } from '../../contracts/types.ts';
import { jsonFormat } from '../../encoding/json.ts';
import { totalBytes } from '../../query/answer.ts';
import type { Origin } from '../../query/request.ts';
import type { QueryService } from '../../query/service.ts';
import { parseStoredQuery } from '../../query/stored-sql.ts';
import type { TableNotes } from '../../spicepod/config.ts';
import { guard } from '../../sql/guard.ts';
import type { Parser } from '../../sql/parse/parser.ts';
import { readWrite } from '../../sql/parse/write-statement.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { newTrace } from '../../telemetry/trace-context.ts';
import { didYouMean } from '../../util/suggest.ts';
import type { ToolContext } from './tool.ts';

/** A result goes into a model's context whole. */
const MAX_RESULT_BYTES = 256 * 1024;
const READ_ONLY = 'SQL from a model or a tool is read-only. Write a SELECT query.';

export interface TableParts {
  readonly parser: Parser;
  session(origin: Origin): QueryService;
  notes(): Readonly<Record<string, TableNotes>>;
}

export const sqlNameOf = ({ catalog, schema, table }: TableName): string =>
  [catalog, schema, table].map(quoteIdentifier).join('.');

const holdsFloats = (type: DataType): boolean =>
  'item' in type && (type.item.kind === 'float' || holdsFloats(type.item));

/** Vectors would fill a model's context and tell it nothing. */
export const readableColumns = (schema: Schema): Schema => schema.filter(({ type }) => !holdsFloats(type));

/** The data as one model or MCP client may see it: read-only, and only the tables that it is given. */
export class Tables {
  readonly queries: QueryService;
  readonly #parts: TableParts;
  readonly #context: ToolContext;
  readonly #limits: ((name: string) => boolean)[];

  constructor(parts: TableParts, context: ToolContext) {
    const caller = { ...context.caller, readOnly: READ_ONLY };
    this.queries = parts.session({ caller, protocol: 'http', trace: context.trace ?? newTrace(caller.id) });
    this.#parts = parts;
    this.#context = context;
    const lists = context.datasets.filter((patterns) => patterns.length > 0);
    this.#limits = lists.map((patterns) => picomatch([...patterns], { nocase: true, nonegate: true }));
  }

  allows(name: TableName): boolean {
    const spellings = [
      displayName(name),
      `${name.schema}.${name.table}`,
      `${name.catalog}.${name.schema}.${name.table}`,
    ];
    const own = name.catalog === DEFAULT_CATALOG ? spellings : spellings.slice(-1);
    return this.#limits.every((fits) => own.some((spelling) => fits(spelling)));
  }

  /** The runtime's own tables are left out. */
  async list(): Promise<TableListing[]> {
    const isSystem = ({ catalog, schema }: TableName): boolean => catalog === DEFAULT_CATALOG && schema === 'runtime';
    return (await this.queries.listTables()).filter(({ name }) => !isSystem(name) && this.allows(name));
  }

  async find(name: string): Promise<TableListing> {
    const all = await this.list();
    const found = findByName(all, name);
    // A catalog's table is listed without its columns until it is opened.
    if (found)
      return { ...found, schema: (await this.queries.describe({ sql: `FROM ${sqlNameOf(found.name)}` })).schema };
    const names = all.map((each) => displayName(each.name));
    throw new SpiceError('invalid_query', `Table '${name.slice(0, 100)}' not found.${didYouMean(name, names)}`);
  }

  notesOf(name: TableName): TableNotes | undefined {
    return this.#parts.notes()[nameKey(name)];
  }

  describe({ name, schema, primaryKey }: TableListing) {
    const notes = this.notesOf(name);
    const columns = schema.map((field) => ({
      name: field.name,
      type: arrowTypeName(field.type),
      description: notes?.columns[field.name],
    }));
    return { table: displayName(name), description: notes?.description, primary_key: primaryKey, columns };
  }

  /** Throws unless the SQL is a query that may be run here. */
  async check(sql: string): Promise<void> {
    if (readWrite(sql)) throw new SpiceError('read_only', READ_ONLY);
    if (this.#limits.length === 0) return;
    guard(await parseStoredQuery(this.#parts.parser, sql), (name) => {
      if (this.allows(name)) return { source: { schema: [] } };
      throw new SpiceError('invalid_query', `The table '${displayName(name)}' is not among this model's 'datasets'.`);
    });
  }

  /** The rows as JSON. */
  async query(sql: string): Promise<string> {
    await this.check(sql);
    const { parts: first, rest } = await this.queries.execute({ sql }, jsonFormat, this.#context);
    const parts = [...first];
    for await (const part of rest ?? []) if (parts.push(part) && totalBytes(parts) > MAX_RESULT_BYTES) break;
    if (totalBytes(parts) <= MAX_RESULT_BYTES) return Buffer.concat(parts).toString();
    throw new SpiceError(
      'invalid_query',
      `The result is over ${MAX_RESULT_BYTES / 1024} KiB. Ask for fewer rows or columns.`,
    );
  }
}
