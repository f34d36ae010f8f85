import type * as Cql from 'cassandra-driver';
import { defineConnector } from '../../src/contracts/connector.ts';
import { SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import type { ParamSpecs, ParamValues } from '../../src/contracts/params.ts';
import type { Literal, ScanRequest } from '../../src/contracts/table.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { boundsOf, millisecondsOf, valuesAllowed } from '../../src/drivers/sources/filters.ts';
import { abortable, failedAt, nameParts } from '../../src/drivers/sources/kit.ts';
import { rowTable } from '../../src/drivers/sources/row-table.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { importOptional } from '../../src/util/optional.ts';
import { Shared } from '../../src/util/shared.ts';
import { readingOf } from './columns.ts';

const PAGE_ROWS = 5000;
/** ScyllaDB's limit on the partitions that one query names. */
const MAX_PARTITIONS = 100;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
const KINDS = ['partition_key', 'clustering', 'static', 'regular'];

const params = {
  scylladb_host: {
    description: 'Some nodes, apart by commas.',
    type: 'string',
    required: true,
    aliases: ['scylladb_hosts'],
  },
  scylladb_port: { description: 'Their CQL port.', type: 'integer', default: '9042' },
  scylladb_keyspace: { description: "The keyspace, unless 'from' names one.", type: 'string' },
  scylladb_user: { description: 'The user.', type: 'string' },
  scylladb_pass: { description: 'The password.', type: 'string', secret: true },
  scylladb_datacenter: {
    description: 'The one whose nodes are asked. By default any.',
    type: 'string',
    keepsCopy: true,
  },
  scylladb_ssl: { description: 'Uses TLS.', type: 'boolean', default: 'false', keepsCopy: true },
  connection_timeout: {
    description: 'Milliseconds that connecting may take.',
    type: 'integer',
    default: '10000',
    keepsCopy: true,
  },
} as const satisfies ParamSpecs;

interface Column {
  readonly name: string;
  readonly declared: string;
  readonly kind: string;
  readonly position: number;
}

const clients = new Shared<{ client: Cql.Client; close(): Promise<void> }>();

function clientOf(driver: typeof Cql, given: ParamValues<typeof params>): Cql.Client {
  const { scylladb_user: username, scylladb_pass: password = '', scylladb_datacenter: localDataCenter } = given;
  return new driver.Client({
    contactPoints: given.scylladb_host.split(',').map((host) => host.trim()),
    protocolOptions: { port: given.scylladb_port },
    socketOptions: { connectTimeout: given.connection_timeout, readTimeout: 60_000 },
    ...(localDataCenter
      ? { localDataCenter }
      : { policies: { loadBalancing: new driver.policies.loadBalancing.RoundRobinPolicy() } }),
    ...(username && { credentials: { username, password } }),
    ...(given.scylladb_ssl && { sslOptions: { rejectUnauthorized: true } }),
    isMetadataSyncEnabled: false,
    monitorReporting: { enabled: false },
  });
}

/** A key's value as CQL. Undefined where the server might refuse it, or compare it otherwise. */
function constantOf({ declared }: Column, value: Literal): string | undefined {
  const { type, text } = value;
  if (type.kind === 'int' || type.kind === 'boolean' || (declared === 'uuid' && UUID.test(text))) return text;
  if (type.kind === 'timestamp')
    return /\.\d{3}\d*[1-9]/.test(text) || Number.isNaN(millisecondsOf(value)) ? undefined : `${millisecondsOf(value)}`;
  const isText = /^(text|varchar)$/.test(declared) && text !== '' && text.length < 16_000;
  return isText || (type.kind === 'date' && /^\d{4}-\d\d-\d\d$/.test(text))
    ? `'${text.replaceAll("'", "''")}'`
    : undefined;
}

/** CQL finds rows only by their whole partition key, and within that by their first clustering column. */
function conditionsOf(columns: readonly Column[], { filters }: ScanRequest): string[] {
  const lists = columns
    .filter(({ kind }) => kind === KINDS[0])
    .map((column) => ({
      column,
      values: valuesAllowed(filters, column.name)?.map((value) => constantOf(column, value)),
    }));
  const count = lists.reduce(
    (product, { values }) => product * (values?.every(Boolean) ? values.length : Number.NaN),
    1,
  );
  if (!(count >= 1 && count <= MAX_PARTITIONS)) return [];
  const next = columns.find(({ kind }) => kind === KINDS[1]);
  const { low, high } =
    next && next.declared !== 'uuid' ? boundsOf(filters, next.name) : { low: undefined, high: undefined };
  const bound = (operator: string, value: Literal | undefined): string[] => {
    const constant = next && value && constantOf(next, value);
    return constant ? [`${quoteIdentifier(next.name)} ${operator} ${constant}`] : [];
  };
  return [
    ...lists.map(({ column, values }) => `${quoteIdentifier(column.name)} IN (${values?.join(', ')})`),
    ...bound('>=', low),
    ...bound('<=', high),
  ];
}

export const scyllaConnector = defineConnector({
  appendsByTime: true,
  params,
  async open(source, { engine, projectDirectory }, signal) {
    const { params: given } = source;
    const [table, keyspace = given.scylladb_keyspace] = nameParts(source, 2).reverse() as [string, string?];
    if (!keyspace)
      throw new SpiceError('configuration', "Set scylladb_keyspace, or write 'from: scylladb:keyspace.table'.");
    const driver = await importOptional<typeof Cql>('cassandra-driver', projectDirectory, 'The scylladb connector');
    throwIfAborted(signal);
    const { resource, release } = await clients.lease(engine, JSON.stringify(given), async () => {
      const client = clientOf(driver, given);
      return { client, close: () => client.shutdown() };
    });
    const ask = (cql: string, values: unknown[], options: Cql.QueryOptions, until: AbortSignal) =>
      abortable(resource.client.execute(cql, values, options), until).catch(
        failedAt(`ScyllaDB at ${given.scylladb_host}`, until),
      );
    try {
      const listing =
        'SELECT column_name, type, kind, position FROM system_schema.columns WHERE keyspace_name = ? AND table_name = ?';
      const columns = (await ask(listing, [keyspace, table], { prepare: true }, signal)).rows
        .map((row): Column => ({ name: row.column_name, declared: row.type, kind: row.kind, position: row.position }))
        .sort((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind) || a.position - b.position);
      if (columns.length === 0)
        throw new SpiceError('source', `There is no table ${keyspace}.${table}. Check 'from' and scylladb_keyspace.`);
      const readings = new Map(columns.map(({ name, declared }) => [name, readingOf(declared)]));
      function cqlOf(request: ScanRequest): string {
        const list = request.columns.map(
          (name, at) =>
            `${readings.get(name)?.asJson ? `toJson(${quoteIdentifier(name)})` : quoteIdentifier(name)} AS c${at}`,
        );
        const where = conditionsOf(columns, request).join(' AND ');
        const from = `${quoteIdentifier(keyspace as string)}.${quoteIdentifier(table)}`;
        return `SELECT ${list.join(', ') || quoteIdentifier(columns[0]?.name ?? '')} FROM ${from}${where && ` WHERE ${where}`}`;
      }
      async function* pages(fields: Schema, request: ScanRequest, until: AbortSignal) {
        const cql = cqlOf(request);
        const fetchSize = Math.min(request.limit || PAGE_ROWS, PAGE_ROWS);
        for (let pageState: string | undefined, isFirst = true; isFirst || pageState; isFirst = false) {
          const page = await ask(cql, [], { fetchSize, pageState, isIdempotent: true }, until);
          yield page.rows.map((row) =>
            fields.map(({ name }, at) =>
              row[`c${at}`] === null ? null : (readings.get(name)?.text(row[`c${at}`]) ?? null),
            ),
          );
          pageState = page.pageState;
        }
      }
      const schema = [...readings].map(([name, { type }]) => ({ name, type }));
      return rowTable(engine, {
        schema,
        pages,
        close: release,
        explain: async (request) => `scylladb: ${cqlOf(request)}`,
      });
    } catch (error) {
      await release();
      throw error;
    }
  },
});
