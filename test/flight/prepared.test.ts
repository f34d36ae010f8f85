import { status } from '@grpc/grpc-js';
import * as arrow from 'apache-arrow';
import fc from 'fast-check';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { CommandPreparedStatementUpdate } from '../../src/encoding/flight/flight-sql.ts';
import {
  MAX_PREPARED_BYTES,
  MAX_PREPARED_STATEMENTS,
  PREPARED_IDLE_MS,
  PreparedStatements,
} from '../../src/server/flight/prepared-statements.ts';
import { command, connect, fieldsOf, rowsOf } from './client.ts';
import { servePeople } from './pod.ts';

let server;
let client;
beforeAll(async () => {
  server = await servePeople();
  client = connect(server.flightAddress);
});
afterAll(async () => {
  client.close();
  await server.stop();
});

/** One row. Columns are given as pairs, since an object would reorder numeric names. */
const row = (...columns) => {
  const vectors = columns.map(([, value, type]) => arrow.vectorFromArray([value], type));
  const fields = columns.map(([name], at) => new arrow.Field(name, vectors[at].type, true));
  const data = arrow.makeData({
    type: new arrow.Struct(fields),
    length: 1,
    children: vectors.map(({ data }) => data[0]),
  });
  return new arrow.Table(new arrow.RecordBatch(new arrow.Schema(fields), data));
};
const run = async (query, ...columns) => (await client.prepare(query)).rows(row(...columns));

describe('preparing', () => {
  test('returns the schemas of the result and the parameters', async () => {
    const statement = await client.prepare('SELECT name FROM people WHERE id = ? AND born > ?');
    expect(fieldsOf(statement.datasetSchema)).toEqual(['name: Utf8']);
    expect(fieldsOf(statement.parameterSchema)).toEqual(['$1: Int64', '$2: Date32<DAY>']);
    expect(fieldsOf((await client.prepare('SELECT id FROM people WHERE name = :who')).parameterSchema)).toEqual([
      'who: Utf8',
    ]);
  });

  test('declares a placeholder in IN as text', async () => {
    const statement = await client.prepare('SELECT 1 AS one WHERE ? IN (SELECT name FROM people)');
    expect(fieldsOf(statement.parameterSchema)).toEqual(['$1: Utf8']);
    expect(await statement.rows(row(['$1', 'Ada']))).toEqual([{ one: 1n }]);
  });

  test.each([
    ['SELECT $1 + $2 AS a', 5],
    ['SELECT abs($1) * $2 AS a', 6],
    ['SELECT sum($1) - $2 AS a', -1],
  ])('leaves a type open until it is bound: %s', async (query, a) => {
    expect(await run(query, ['$1', 2], ['$2', 3])).toEqual([{ a }]);
  });

  test('refuses bad SQL and writes', async () => {
    await expect(client.prepare('SELECT nope FROM people WHERE id = ?')).rejects.toThrow(/nope/);
    await expect(client.prepare('DELETE FROM people')).rejects.toMatchObject({ code: status.PERMISSION_DENIED });
    const flightDescriptor = command(CommandPreparedStatementUpdate, await client.prepare('SELECT 1'));
    await expect(client.call('doPut', [{ flightDescriptor }])).rejects.toThrow(/Run it as a query/);
  });
});

describe('binding', () => {
  test.each([
    ['$1, $2', '$2', '$1', ['second', 'first']],
    ['$1, $2', '0', '1', ['first', 'second']],
    ['?, ?', 'x', 'y', ['first', 'second']],
    ['$2, $2', '0', '1', ['second', 'second']],
    [':a, :b', 'b', 'a', ['second', 'first']],
    ['$a, $b', '$b', ':a', ['second', 'first']],
    [':b, :a', '0', '1', ['first', 'second']],
  ])('%s to the columns %j and %j', async (placeholders, first, second, expected) => {
    const [{ list }] = await run(`SELECT list_value(${placeholders}) AS list`, [first, 'first'], [second, 'second']);
    expect([...list]).toEqual(expected);
  });

  test('says what is wrong with the values', async () => {
    await expect(run('SELECT ?, ?', ['0', 1])).rejects.toThrow('takes 2 parameters, but got 1 value.');
    await expect(run('SELECT ?', ['0', 1], ['1', 2])).rejects.toThrow('takes 1 parameter, but got 2 values.');
    await expect(run('SELECT 1', ['0', 1])).rejects.toThrow('has no parameters');
    await expect(run('SELECT :id', ['di', 1])).rejects.toThrow('parameter :id');
    const statement = await client.prepare('SELECT ?');
    await expect(statement.rows()).rejects.toThrow('No value was given for the parameter $1');
    await expect(statement.bind(arrow.tableFromArrays({ a: [1, 2] }))).rejects.toThrow('one row of parameters, not 2');
    const garbage = [{ flightDescriptor: statement.descriptor, dataHeader: Buffer.from('not arrow') }];
    await expect(client.call('doPut', garbage)).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
  });

  test('refused values do not leave the old ones in force', async () => {
    const statement = await client.prepare('SELECT length(?) AS n');
    expect(await statement.rows(row(['$1', 'x'.repeat(3_000_000)]))).toEqual([{ n: 3_000_000 }]);
    const tooLarge = statement.bind(row(['$1', 'x'.repeat(3_200_000)]));
    await expect(tooLarge).rejects.toMatchObject({ code: status.RESOURCE_EXHAUSTED });
    await expect(statement.rows()).rejects.toThrow('No value was given');
  });

  test('a ticket keeps its values after another bind, and after the close', async () => {
    const statement = await client.prepare('SELECT ? AS a');
    await statement.bind(row(['$1', 'text']));
    const { endpoint } = await client.info(statement.descriptor);
    expect(await statement.rows(row(['$1', 1.5]))).toEqual([{ a: 1.5 }]);
    await statement.close();
    expect(rowsOf((await client.get(endpoint[0].ticket)).table)).toEqual([{ a: 'text' }]);
    await expect(statement.rows()).rejects.toMatchObject({ code: status.NOT_FOUND });
  });

  test('any value comes back as it was sent', async () => {
    const awkward = fc.constantFrom(
      "'",
      '"',
      '\\',
      ',',
      ' ',
      '[',
      ']',
      '{',
      '}',
      ':',
      '=',
      'NULL',
      'é',
      '😀',
      '\n',
      '--',
    );
    const text = fc.option(fc.string({ unit: awkward, maxLength: 5 }));
    const texts = new arrow.List(new arrow.Field('item', new arrow.Utf8(), true));
    const statement = await client.prepare('SELECT $1 AS a, $2 AS b, $3 AS c, $4 AS d, $5 AS e');
    const values = fc.tuple(
      text,
      fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
      fc.double(),
      fc.uint8Array(),
      fc.array(text),
    );
    const types = [new arrow.Utf8(), new arrow.Int64(), new arrow.Float64(), new arrow.Binary(), texts];
    await fc.assert(
      fc.asyncProperty(values, async (sent) => {
        const [{ a, b, c, d, e }] = await statement.rows(
          row(...sent.map((value, at) => [`$${at + 1}`, value, types[at]])),
        );
        expect([a, b, c, Uint8Array.from(d), [...e]]).toEqual(sent);
      }),
      { seed: 7, numRuns: 60 },
    );
  });
});

describe('the limits on open statements', () => {
  const queries = { describe: async () => ({ schema: [], parameters: [] }) };
  const full = { code: status.RESOURCE_EXHAUSTED };
  afterEach(() => vi.restoreAllMocks());

  test('refuse one too many, until one is closed or has gone idle', async () => {
    const clock = vi.spyOn(performance, 'now').mockReturnValue(0);
    const statements = new PreparedStatements();
    const create = () => statements.create({ query: 'SELECT 1' }, queries);
    const [first, second, third] = await Promise.all(Array.from({ length: MAX_PREPARED_STATEMENTS }, create));
    await expect(create()).rejects.toMatchObject({ ...full, message: expect.stringContaining('limit of 4096') });
    statements.close(third);
    await create();

    clock.mockReturnValue(PREPARED_IDLE_MS);
    statements.find(first);
    await create();
    expect(statements.find(first).sql).toBe('SELECT 1');
    expect(() => statements.find(second)).toThrow('Prepare it again');
  });

  test('count the bytes that they hold', async () => {
    const statements = new PreparedStatements();
    const create = () => statements.create({ query: ' '.repeat(MAX_PREPARED_BYTES / 2) }, queries);
    const [first] = [await create(), await create()];
    await expect(create()).rejects.toMatchObject(full);
    statements.close(first);
    await expect(create()).resolves.toBeDefined();
  });
});
