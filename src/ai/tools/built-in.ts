import { SpiceError } from '../../contracts/errors.ts';
import type { Json } from '../../contracts/model.ts';
import { displayName } from '../../contracts/table-name.ts';
import { fieldFor } from '../../datasets/copy/columns.ts';
import { searchRequestOf } from '../../search/request.ts';
import type { Searches } from '../../search/searches.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { columnList } from '../../sql/relations.ts';
import { countMember, requiredText, textsMember } from '../../util/members.ts';
import { SEARCH_MEMBERS, text, texts } from '../../util/search-body.ts';
import { readableColumns, sqlNameOf, type TableParts, Tables } from './tables.ts';
import type { Tool } from './tool.ts';

const USUAL_SAMPLE = 5;
const MAX_SAMPLE = 1000;

const object = (properties: Json, ...required: string[]): Json => ({ type: 'object', properties, required });
const SAMPLE = {
  dataset: text('The name of a table.'),
  limit: { type: 'integer', description: `How many. ${USUAL_SAMPLE} by default.` },
};

async function sampled(tables: Tables, input: Json) {
  const { name, schema } = await tables.find(requiredText(input, 'dataset'));
  const [from, columns] = [sqlNameOf(name), readableColumns(schema)];
  return {
    schema,
    columns,
    from,
    select: `SELECT ${columnList(columns) || '*'} FROM ${from}`,
    limit: countMember(input, 'limit', MAX_SAMPLE) ?? USUAL_SAMPLE,
  };
}

export function builtInTools(parts: TableParts, searches: Searches): Tool[] {
  const tool = (
    name: string,
    description: string,
    parameters: Json,
    run: (tables: Tables, input: Json) => Promise<string>,
  ): Tool => ({
    name,
    description,
    parameters,
    run: (input, context) => run(new Tables(parts, context), input),
  });
  return [
    tool('list_datasets', 'Lists the tables that can be queried with SQL.', object({}), async (tables) => {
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
      object({ tables: texts('Table names.') }, 'tables'),
      async (tables, input) => {
        const found = await Promise.all((textsMember(input, 'tables') ?? []).map((name) => tables.find(name)));
        return JSON.stringify(found.map((table) => tables.describe(table)));
      },
    ),
    tool(
      'sql',
      'Runs one read-only SQL query, in the PostgreSQL-like dialect of DataFusion. Use LIMIT.',
      object({ query: text('The SQL.') }, 'query'),
      (tables, input) => tables.query(requiredText(input, 'query')),
    ),
    tool('random_sample', 'Gives random rows of a table.', object(SAMPLE, 'dataset'), async (tables, input) => {
      const { select, limit } = await sampled(tables, input);
      return tables.query(`${select} ORDER BY random() LIMIT ${limit}`);
    }),
    tool(
      'top_n_sample',
      'Gives the first rows of a table in some order.',
      object({ ...SAMPLE, order_by: text('A column, with ASC or DESC after it if need be.') }, 'dataset', 'order_by'),
      async (tables, input) => {
        const { schema, select, limit } = await sampled(tables, input);
        const [, column = '', direction = 'ASC'] =
          /^"?(.*?)"?(?: (asc|desc))?$/is.exec(requiredText(input, 'order_by').trim()) ?? [];
        const key = quoteIdentifier(fieldFor(schema, column, 'order_by').name);
        return tables.query(`${select} ORDER BY ${key} ${direction} NULLS LAST LIMIT ${limit}`);
      },
    ),
    tool(
      'sample_distinct_columns',
      'Gives some distinct values of each column of a table.',
      object({ ...SAMPLE, cols: texts('The columns. All by default.') }, 'dataset'),
      async (tables, input) => {
        const { schema, columns, from, limit } = await sampled(tables, input);
        const lists = (textsMember(input, 'cols')?.map((name) => fieldFor(schema, name, 'cols')) ?? columns)
          .map(({ name }) => quoteIdentifier(name))
          .map(
            (column) =>
              `(SELECT array_agg(v) FROM (SELECT DISTINCT ${column} AS v FROM ${from} LIMIT ${limit})) AS ${column}`,
          );
        if (lists.length === 0) throw new SpiceError('invalid_query', "'cols' must name a column.");
        return (await tables.query(`SELECT ${lists.join(', ')}`)).trim().slice(1, -1);
      },
    ),
    {
      name: 'search',
      description: 'Finds the rows whose text is most like a question, in tables that have can_search_documents.',
      parameters: object(SEARCH_MEMBERS, 'text'),
      async run(input, context) {
        const tables = new Tables(parts, context);
        return (await searches.run(searchRequestOf(input), context, { allows: (name) => tables.allows(name) })).results;
      },
    },
  ];
}
