import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { SpiceError } from '../../src/contracts/errors.ts';
import { fullScan } from '../../src/contracts/table.ts';
import { BOOLEAN, DATE, FLOAT64, INT64, UTF8 } from '../../src/contracts/types.ts';
import { engineWhere } from '../../src/sql/print/engine-filter.ts';
import { engineTypeName, quoteString } from '../../src/sql/quote.ts';
import { createConnectorHost, never } from './connector-host.ts';

const TYPES = { id: INT64, name: UTF8, score: FLOAT64, active: BOOLEAN, born: DATE };

/** Values that a careless source would compare differently from the engine. */
const VALUES = {
  name: ['a', 'A', 'a ', 'b', 'é', 'e', 'Z', "it's", 'say "x", twice', 'back\\slash', '50%_', '日本', '😀', null],
  score: [0.5, -1.25, 0.1, 3, 1e15, -0.001, null],
  active: [true, false, null],
  born: ['1969-12-31', '2000-02-29', '2024-01-31', '2024-02-01', null],
};

/** More rows than the engine's batch holds. `id` counts from 1; every other column has NULLs. */
export const CONTRACT_ROWS = Array.from({ length: 2500 }, (_, at) => ({
  id: at + 1,
  ...Object.fromEntries(Object.entries(VALUES).map(([name, values]) => [name, values[at % values.length]])),
}));

const failureOf = (work) =>
  work.then(
    () => expect.unreachable('It should have failed.'),
    (error) => error,
  );

/**
 * What every connector promises. `source` gives:
 *
 * - `create(name, rows, host)`: stores `rows`, objects with the keys id (Int64), name (Utf8), score (Float64),
 *   active (Boolean) and born (Date32, as `2024-01-31`), under a name that is new and needs no quoting.
 *   Returns the dataset as a spicepod writes it, `{ from, params }`, with two more members: `damage()`
 *   makes reading it fail, and `repair()` undoes that.
 * - `missing(host)`: a dataset, `{ from, params }`, that does not exist.
 * - `types`, optional: the columns that the source reports with another type, such as `{ born: UTF8 }`.
 * - `ownColumns`, optional: for a source that chooses the order of its columns, the names of those that it adds.
 */
export function describeConnector(title, source) {
  const schema = Object.entries({ ...TYPES, ...source.types }).map(([name, type]) => ({ name, type }));
  const names = schema.map((field) => field.name);
  const typeOf = (column) => schema.find((field) => field.name === column).type;
  const literal = (column, value) => ({ type: typeOf(column), text: String(value) });
  const compare = (column, operator, value) => ({ kind: 'compare', column, operator, value: literal(column, value) });
  const oneOf = (column, values) => ({ kind: 'in', column, values: values.map((value) => literal(column, value)) });
  const constants = (column) => (column === 'id' ? [-1, 1, 1250, 2500, 2501] : VALUES[column].slice(0, -1));
  const asText = (columns) => `SELECT ${columns.map((name) => `${name}::VARCHAR AS ${name}`)} FROM rows ORDER BY ALL`;

  describe(`${title} connector contract`, () => {
    let host;
    let table;
    const expected = (sql) => host.engine.rows(`WITH rows AS (FROM contract_rows) ${sql}`);

    beforeAll(async () => {
      host = await createConnectorHost();
      const columns = schema.map(({ name, type }) => `(row ->> '${name}')::${engineTypeName(type)} AS ${name}`);
      const rows = `unnest(${quoteString(JSON.stringify(CONTRACT_ROWS))}::JSON[]) t(row)`;
      await host.engine.run(`CREATE TABLE contract_rows AS SELECT ${columns} FROM ${rows}`);
      table = await host.open(await source.create('contract_rows', CONTRACT_ROWS, host));
    });
    afterAll(() => host?.remove());

    async function expectNoRowLost(filters) {
      const sql = `SELECT list(id ORDER BY id) AS ids FROM rows${engineWhere(filters)}`;
      expect(await host.query(table, sql, { filters }), engineWhere(filters)).toEqual(await expected(sql));
    }

    test('reports the schema', () => {
      const given = table.schema.filter(({ name }) => !source.ownColumns?.includes(name));
      if (source.ownColumns) given.sort((a, b) => names.indexOf(a.name) - names.indexOf(b.name));
      expect(given).toEqual(schema);
    });

    test("returns every row, with the schema's types", async () => {
      expect(await host.query(table, asText(names))).toEqual(await expected(asText(names)));
      const types = `SELECT ${names.map((name) => `typeof(${name}) AS ${name}`)} FROM rows LIMIT 1`;
      expect(await host.query(table, types)).toEqual(await expected(types));
    });

    test.each([[['name']], [['born', 'id']], [names.toReversed()]])('returns the columns %j', async (columns) => {
      expect(await host.query(table, asText(columns), { columns })).toEqual(await expected(asText(columns)));
    });

    test('counts rows when asked for no column', async () => {
      expect(await host.query(table, 'SELECT count(*) AS n FROM rows', { columns: [] })).toEqual([{ n: 2500n }]);
    });

    test.each(names)('loses no row to any kind of filter on %s', async (column) => {
      const values = constants(column);
      await expectNoRowLost([{ kind: 'isNull', column }]);
      await expectNoRowLost([{ kind: 'isNotNull', column }]);
      await expectNoRowLost([oneOf(column, values.slice(1))]);
      for (const [at, operator] of ['=', '<>', '<', '<=', '>', '>='].entries()) {
        await expectNoRowLost([compare(column, operator, values[at % values.length])]);
      }
    });

    test('loses no row to combined filters', () => {
      const leaf = fc.constantFrom(...names).chain((column) => {
        const value = fc.constantFrom(...constants(column));
        const operator = fc.constantFrom('=', '<>', '<', '<=', '>', '>=');
        return fc.oneof(
          { weight: 3, arbitrary: fc.tuple(operator, value).map((parts) => compare(column, ...parts)) },
          fc.array(value, { minLength: 1, maxLength: 3 }).map((values) => oneOf(column, values)),
          fc.constantFrom({ kind: 'isNull', column }, { kind: 'isNotNull', column }),
        );
      });
      const joined = (part) =>
        fc.record({ kind: fc.constantFrom('and', 'or'), filters: fc.array(part, { minLength: 2, maxLength: 3 }) });
      const filters = fc.array(joined(fc.oneof(leaf, joined(leaf))), { minLength: 1, maxLength: 2 });
      return fc.assert(fc.asyncProperty(filters, expectNoRowLost), { seed: 1, numRuns: 12 });
    });

    test.each([
      ['no filter', []],
      ['a filter that only late rows pass', [compare('id', '>', 2400)]],
      ['a filter that a collation would widen', [compare('name', '=', 'a')]],
    ])('returns enough rows for a limit, with %s', async (_, filters) => {
      const sql = `SELECT count(DISTINCT id) AS n FROM rows${engineWhere(filters)}`;
      const [{ n }] = await host.query(table, sql, { filters, limit: 30 });
      expect(n).toBeGreaterThanOrEqual(30);
    });

    test('serves several scans at once', async () => {
      const sums = await Promise.all([1, 2, 3, 4].map(() => host.query(table, 'SELECT sum(id)::INT AS n FROM rows')));
      expect(sums.flat()).toEqual(Array(4).fill({ n: 3_126_250 }));
    });

    test('stops when aborted, and serves the next scan', async () => {
      async function drain(signal) {
        const scan = await table.scan(fullScan(schema), signal);
        if (scan.kind === 'relation') scan.release?.();
        else for await (const _ of scan.batches);
      }
      expect(await failureOf(drain(AbortSignal.abort()))).toMatchObject({ kind: 'cancelled' });
      const controller = new AbortController();
      const running = failureOf(drain(controller.signal));
      controller.abort();
      expect(await running).toMatchObject({ kind: 'cancelled' });
      await drain(never());
    });

    test('fails to open a source that is missing, in a way that is retried', async () => {
      const error = await failureOf(host.open(await source.missing(host)));
      expect(error).toBeInstanceOf(SpiceError);
      expect(['source', 'not_found']).toContain(error.kind);
    });

    test('fails while the source is broken, and recovers', async () => {
      const dataset = await source.create('contract_fragile', CONTRACT_ROWS, host);
      const fragile = await host.open(dataset);
      const read = () => host.query(fragile, asText(names));
      expect(await read()).toHaveLength(2500);
      await dataset.damage();
      expect(await failureOf(read())).toBeInstanceOf(SpiceError);
      await dataset.repair();
      expect(await read()).toHaveLength(2500);
    });
  });
}
