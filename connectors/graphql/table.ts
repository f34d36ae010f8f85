import { parse, print } from 'graphql/language/index.js';
import type { DatasetSource, PluginContext } from '../../src/contracts/connector.ts';
import type { Engine } from '../../src/contracts/engine.ts';
import type { Scan, ScanRequest, Table } from '../../src/contracts/table.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { printPointer } from '../../src/encoding/exact-json.ts';
import { readerArguments } from '../../src/files/file-relation.ts';
import { spool } from '../../src/files/spool.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../../src/sql/quote.ts';
import { GraphqlClient } from './client.ts';
import { endpointOf } from './endpoint.ts';
import { type Page, readPages } from './pages.ts';
import { checkRanges, type graphqlParams } from './params.ts';
import { pageQuery, planQuery, type QueryPlan } from './query-plan.ts';
import { type Column, columnsOf, inferFields } from './schema.ts';
import { encoderOf } from './values.ts';

/** The engine's default for `maximum_object_size`. */
const USUAL_LINE_LIMIT = 16 * 2 ** 20;

/** Filters are applied by the engine, so with one in play any page may hold the rows that count. */
const rowsWanted = ({ filters, limit }: ScanRequest): number =>
  filters.length === 0 && limit !== undefined ? limit : Number.POSITIVE_INFINITY;

function columnSql({ name, path: [field = '', ...members] }: Column): string {
  const value = members.reduce((sql, key) => `struct_extract(${sql}, ${quoteString(key)})`, quoteIdentifier(field));
  return `${value} AS ${quoteIdentifier(name)}`;
}

/** Writes the rows to a scratch file as they arrive, so memory holds one page at a time. */
async function spoolPages(
  pages: AsyncIterable<Page>,
  fields: Schema,
  columns: readonly Column[],
  engine: Engine,
): Promise<Scan> {
  const encode = encoderOf({ kind: 'struct', fields });
  let rowCount = 0;
  let bytesRead = 0;
  let lineLimit = USUAL_LINE_LIMIT;
  async function* lines() {
    for await (const { rows, bytes } of pages) {
      const chunk = Buffer.from(rows.map((row) => `${encode(row, ++rowCount)}\n`).join(''));
      bytesRead += bytes;
      lineLimit = Math.max(lineLimit, chunk.length);
      yield chunk;
    }
  }
  const { path, release } = await spool(lines(), engine);
  const declared = fields.map(({ name, type }) => `${quoteString(name)}: ${quoteString(engineTypeName(type))}`);
  const reader = `read_json(${readerArguments([path])}, format = 'newline_delimited', auto_detect = false,
    records = true, maximum_object_size = ${lineLimit}, columns = {${declared.join(', ')}})`;
  const sql = `(SELECT ${columns.map(columnSql).join(', ')} FROM ${reader})`;
  return { kind: 'relation', sql, release, bytesRead: () => bytesRead };
}

function explainRequest(address: string, plan: QueryPlan, wanted: number): string {
  if (wanted === 0) return `${address}: no request, as no rows are needed`;
  const query = print(parse(pageQuery(plan, wanted))).replace(/\n\s*/g, ' ');
  const extent = Number.isFinite(wanted) ? `until ${wanted} rows are read` : 'to the end';
  const paging = plan.paging ? `, paged by '${plan.paging.direction.from}' ${extent}` : '';
  return `POST ${address} ${query}\n  rows at ${printPointer(plan.pointer)}${paging}`;
}

export async function openGraphqlTable(
  { name, path, params }: DatasetSource<typeof graphqlParams>,
  { engine, log }: PluginContext,
  openSignal: AbortSignal,
): Promise<Table> {
  checkRanges(params);
  const endpoint = endpointOf(path, params, (message) => log.warn(`Dataset ${name}: ${message}`));
  const plan = planQuery(params.graphql_query, params.json_pointer);
  const client = new GraphqlClient(endpoint, params);
  const fields = await inferFields(client, plan, params.schema_infer_max_records, openSignal);
  const columns = columnsOf(fields, params.unnest_depth);
  return {
    schema: columns.map(({ name, type }) => ({ name, type })),
    scan: (request, signal) =>
      spoolPages(readPages(client, plan, rowsWanted(request), signal), fields, columns, engine),
    explain: async (request) => explainRequest(endpoint.label, plan, rowsWanted(request)),
  };
}
