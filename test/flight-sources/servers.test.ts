// What depends on the make of the server, which the gateway gives out in place of the runtime's own.
import { expect, test } from 'vitest';
import { flightSqlConnector } from '../../connectors/flightsql/connector.ts';
import { INT64, UTF8 } from '../../src/contracts/types.ts';
import { never } from '../contract/connector-host.ts';
import { refusal, rowsMessage, schemaMessage } from './gateway.ts';
import { useUpstream } from './support.ts';

const world = useUpstream();
const text = (name) => ({ name, type: UTF8 });
const INFO = [
  { name: 'info_name', type: { kind: 'int', bits: 32, signed: false } },
  { name: 'value', type: { kind: 'union', members: [text('string_value')] } },
];
const TABLES = ['catalog_name', 'db_schema_name', 'table_name', 'table_type'].map(text);

/** `answers` maps a command's name to a schema and rows. Any other command is refused. */
function answerWith(answers) {
  world.gateway.intercept = async ({ name, command, request, send }) => {
    if (name === 'getFlightInfo') {
      if (!answers[command]) throw refusal('UNIMPLEMENTED', command);
      await send({ endpoint: [{ ticket: { ticket: Buffer.from(command) } }] });
    } else {
      const [schema, rows] = answers[Buffer.from(request.ticket).toString()];
      await send(schemaMessage(schema));
      await send(rowsMessage(schema, rows));
    }
    return true;
  };
}

const infoOf = (name, quote) => [
  INFO,
  [
    [0, [0, name]],
    [504, [0, quote]],
  ],
];

test.each([
  ['Spice.ai', '"', 'SELECT t."id" AS c0 FROM "a`b" t WHERE (t."name" > \'x\') LIMIT 1'],
  ['Another', '"', 'SELECT t."id" AS c0 FROM "a`b" t'],
  ['Another', '`', 'SELECT t.`id` AS c0 FROM `a``b` t'],
])('writes SQL for %s, which quotes with %s', async (name, quote, sql) => {
  const columns = [{ name: 'id', type: INT64 }, text('name')];
  answerWith({ CommandGetSqlInfo: infoOf(name, quote), CommandStatementQuery: [columns, []] });
  const table = await world.open({}, 'flightsql', '"a`b"');
  const filters = [{ kind: 'compare', column: 'name', operator: '>', value: { type: UTF8, text: 'x' } }];
  await world.count(table, { columns: ['id'], filters, limit: 1 });
  expect(world.gateway.statements().at(-1)).toBe(sql);
});

test.each([
  [[{ name: 'n', type: { kind: 'decimal', precision: 50, scale: 0 } }], 'Set unsupported_type_action'],
  [[text('name'), text('Name')], "Two columns are named 'Name'"],
  [[], 'no column'],
])('refuses a table with the columns %j', async (columns, message) => {
  answerWith({ CommandStatementQuery: [columns, []] });
  await expect(world.open()).rejects.toThrow(message);
});

test('lists the tables of all catalogs or of one, without system tables', async () => {
  const limits = { connect_timeout: 10_000, client_timeout: 10_000, max_retries: 0, max_message_size: 1e6 };
  const list = (path) =>
    flightSqlConnector.listTables(
      { name: 'all', path, params: { flightsql_endpoint: world.gateway.url, ...limits } },
      { engine: world.host.engine },
      never(),
    );
  const rows = [
    ['main', null, 'Odd "name"', 'table'],
    ['lake', 'sales', 'orders', 'VIEW'],
    ['lake', 'INFORMATION_SCHEMA', 'tables', 'VIEW'],
    ['lake', 'sys', 'jobs', 'SYSTEM_TABLE'],
  ];
  const orders = { schema: 'sales', table: 'orders', path: '"lake"."sales"."orders"' };
  answerWith({ CommandGetTables: [TABLES, rows] });
  expect(await list('')).toEqual([{ schema: 'public', table: 'Odd "name"', path: '"main"."Odd ""name"""' }, orders]);
  rows.push(['main', 'sales', 'orders', 'TABLE']);
  await expect(list('')).rejects.toThrow("'lake' and 'main' both hold sales.orders");
  expect(await list('lake')).toEqual([orders]);
  await expect(list('laek')).rejects.toThrow("no tables in a catalog named 'laek'");
});
