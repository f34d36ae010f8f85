import * as z from 'zod/mini';
import { SpiceError } from '../../contracts/errors.ts';
import { displayName } from '../../contracts/table-name.ts';
import { fieldFor } from '../../datasets/copy/columns.ts';
import { searchRequestOf } from '../../search/request.ts';
import type { Searches } from '../../search/searches.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { columnList } from '../../sql/relations.ts';
import { jsonSchemaOf } from '../../util/json-schema.ts';
import { count, described, readMembers, someText, texts } from '../../util/members.ts';
import { searchBody } from '../../util/search-body.ts';
import { readableColumns, sqlNameOf, type TableParts, Tables } from './tables.ts';
import type { Tool, ToolContext } from './tool.ts';

const USUAL_SAMPLE = 5;
const MAX_SAMPLE = 1000;

const SAMPLE = {
  dataset: described(someText, 'The name of a table.'),
  limit: z.optional(described(count(MAX_SAMPLE), `How many. ${USUAL_SAMPLE} by default.`)),
};

async function sampled(tables: Tables, input: z.output<z.ZodMiniObject<typeof SAMPLE>>) {
  const { name, schema } = await tables.find(input.dataset);
  const from = sqlNameOf(name);
  const columns = readableColumns(schema);
  return {
    schema,
    columns,
    from,
    select: `SELECT ${columnList(columns) || '*'} FROM ${from}`,
    limit: input.limit ?? USUAL_SAMPLE,
  };
}

export function builtInTools(parts: TableParts, searches: Searches): Tool[] {
  function tool<Members extends z.core.$ZodShape>(
    name: string,
    description: string,
    members: Members,
    run: (tables: Tables, input: z.output<z.ZodMiniObject<Members>>, context: ToolContext) => Promise<string>,
  ): Tool {
    const schema = z.object(members) as z.ZodMiniObject<Members>;
    const parameters = jsonSchemaOf(schema);
    return {
      name,
      description,
      parameters,
      run: async (input, context) => run(new Tables(parts, context), readMembers(schema, input), context),
    };
  }
  return [
    tool('list_datasets', 'Lists the tables that can be queried with SQL.', {}, async (tables) => {
      const listed = (await tables.list()).map(({ name }) => ({
        table: displayName(name),
        description: tables.notesOf(name)?.description,
        can_search_documents: searches.isSearchable(name),
      }));
      return JSON.stringify(listed);
    }),
    tool(
      'table_schema',
      'Gives the columns and types of tables.',
      { tables: described(texts, 'Table names.') },
      async (tables, input) => {
        const found = await Promise.all(input.tables.map((name) => tables.find(name)));
        return JSON.stringify(found.map((table) => tables.describe(table)));
      },
    ),
    tool(
      'sql',
      'Runs one read-only SQL query, in the PostgreSQL-like dialect of DataFusion. Use LIMIT.',
      { query: described(someText, 'The SQL.') },
      (tables, input) => tables.query(input.query),
    ),
    tool('random_sample', 'Gives random rows of a table.', SAMPLE, async (tables, input) => {
      const { select, limit } = await sampled(tables, input);
      return tables.query(`${select} ORDER BY random() LIMIT ${limit}`);
    }),
    tool(
      'top_n_sample',
      'Gives the first rows of a table in some order.',
      { ...SAMPLE, order_by: described(someText, 'A column, with ASC or DESC after it if need be.') },
      async (tables, input) => {
        const { schema, select, limit } = await sampled(tables, input);
        const [, column = '', direction = 'ASC'] = /^"?(.*?)"?(?: (asc|desc))?$/is.exec(input.order_by.trim()) ?? [];
        const key = quoteIdentifier(fieldFor(schema, column, 'order_by').name);
        return tables.query(`${select} ORDER BY ${key} ${direction} NULLS LAST LIMIT ${limit}`);
      },
    ),
    tool(
      'sample_distinct_columns',
      'Gives some distinct values of each column of a table.',
      { ...SAMPLE, cols: z.optional(described(texts, 'The columns. All by default.')) },
      async (tables, input) => {
        const { schema, columns, from, limit } = await sampled(tables, input);
        const lists = (input.cols?.map((name) => fieldFor(schema, name, 'cols')) ?? columns)
          .map(({ name }) => quoteIdentifier(name))
          .map(
            (column) =>
              `(SELECT array_agg(v) FROM (SELECT DISTINCT ${column} AS v FROM ${from} LIMIT ${limit})) AS ${column}`,
          );
        if (lists.length === 0) throw new SpiceError('invalid_query', "'cols' must name a column.");
        return (await tables.query(`SELECT ${lists.join(', ')}`)).trim().slice(1, -1);
      },
    ),
    tool(
      'search',
      'Finds the rows whose text is most like a question, in tables that have can_search_documents.',
      searchBody.shape,
      async (tables, input, context) =>
        (await searches.run(searchRequestOf(input), context, { allows: (name) => tables.allows(name) })).results,
    ),
  ];
}
