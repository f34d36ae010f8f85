import { resolve } from 'node:path';
import type * as Mongo from 'mongodb';
import { defineConnector } from '../../src/contracts/connector.ts';
import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import type { ParamSpecs, ParamValues } from '../../src/contracts/params.ts';
import { inferSchema, rowOf, unnested } from '../../src/drivers/sources/documents.ts';
import { failedAt, inPages } from '../../src/drivers/sources/kit.ts';
import { rowTable } from '../../src/drivers/sources/row-table.ts';
import { importOptional } from '../../src/util/optional.ts';
import { Shared } from '../../src/util/shared.ts';
import { documentOf, isPlainName, queryOf } from './values.ts';

const SAMPLE = 'mongodb_num_docs_to_infer_schema';

const params = {
  mongodb_connection_string: {
    description: 'Takes the place of the settings of the connection.',
    type: 'string',
    secret: true,
  },
  mongodb_host: { description: 'The server.', type: 'string', default: 'localhost' },
  mongodb_port: { description: 'Its port.', type: 'integer', default: '27017' },
  mongodb_db: { description: 'The database.', type: 'string' },
  mongodb_user: { description: 'The user.', type: 'string' },
  mongodb_pass: { description: 'The password.', type: 'string', secret: true },
  mongodb_auth_source: { description: 'The database that holds the user.', type: 'string', default: 'admin' },
  mongodb_sslmode: {
    description: 'With preferred, the certificate is not checked.',
    type: ['required', 'preferred', 'disabled'],
    default: 'required',
    keepsCopy: true,
  },
  mongodb_sslrootcert: { description: "The file of the server's authority.", type: 'string', keepsCopy: true },
  mongodb_direct_connection: {
    description: "Uses this server, and not its replica set's primary.",
    type: 'boolean',
    keepsCopy: true,
  },
  mongodb_pool_min: { description: 'Connections that stay open.', type: 'integer', default: '1', keepsCopy: true },
  mongodb_pool_max: { description: 'The most connections.', type: 'integer', default: '10', keepsCopy: true },
  mongodb_time_zone: {
    description: 'Times are instants, shown in UTC.',
    type: 'string',
    default: 'UTC',
    unsupported: 'error',
  },
  mongodb_srv: {
    description: 'Give a mongodb+srv:// address in mongodb_connection_string.',
    type: 'boolean',
    default: 'false',
    unsupported: 'error',
  },
  mongodb_unnest_depth: { description: 'How many levels of documents become columns.', type: 'integer', default: '0' },
  [SAMPLE]: {
    description: 'The documents that the columns are guessed from.',
    type: 'integer',
    default: '400',
    aliases: ['mongodb_schema_infer_max_records', 'schema_infer_max_records'],
  },
} as const satisfies ParamSpecs;

const clients = new Shared<Mongo.MongoClient>();

function connectionOf(
  given: ParamValues<typeof params>,
  directory: string,
): [url: string, options: Mongo.MongoClientOptions] {
  const {
    mongodb_user: username,
    mongodb_sslmode: mode,
    mongodb_sslrootcert: authority,
    mongodb_connection_string: url,
  } = given;
  const common = {
    minPoolSize: given.mongodb_pool_min,
    maxPoolSize: given.mongodb_pool_max,
    serverSelectionTimeoutMS: 10_000,
    appName: 'spice-ts',
  };
  if (url) return [url, common];
  const options = {
    ...(username && { auth: { username, password: given.mongodb_pass }, authSource: given.mongodb_auth_source }),
    ...(mode !== 'disabled' && {
      tls: true,
      tlsAllowInvalidCertificates: mode === 'preferred',
      tlsCAFile: authority && resolve(directory, authority),
    }),
    directConnection: given.mongodb_direct_connection,
  };
  return [`mongodb://${given.mongodb_host}:${given.mongodb_port}/`, { ...common, ...options }];
}

export const mongoConnector = defineConnector({
  appendsByTime: true,
  params,
  async open({ params: given, path, knownSchema }, { engine, projectDirectory }, signal) {
    const { mongodb_unnest_depth: depth, [SAMPLE]: sampleSize } = given;
    if (sampleSize < 1) throw new SpiceError('configuration', `${SAMPLE} must be at least 1.`);
    const driver = await importOptional<typeof Mongo>('mongodb', projectDirectory, 'The mongodb connector');
    const connection = connectionOf(given, projectDirectory);
    const { resource: client, release } = await clients
      .lease(engine, JSON.stringify(connection), async () => new driver.MongoClient(...connection))
      .catch((error) =>
        Promise.reject(
          new SpiceError('configuration', `The settings of the connection are not valid: ${messageOf(error)}`),
        ),
      );
    const database = client.db(given.mongodb_db);

    /** A collection that has gone would be read as an empty one. */
    async function* documents(query: object, options: Mongo.FindOptions, until: AbortSignal) {
      const cursor = database.collection(path).find(query, { ...options, promoteValues: false, signal: until });
      try {
        let isEmpty = true;
        for await (const found of cursor) {
          isEmpty = false;
          yield unnested(documentOf(driver, found), depth);
        }
        if (
          isEmpty &&
          (await database.listCollections({ name: path }, { nameOnly: true, authorizedCollections: true }).toArray())
            .length === 0
        )
          throw new SpiceError(
            'source',
            `The database ${database.databaseName} has no collection '${path}'. Check 'from' and mongodb_db.`,
          );
      } catch (error) {
        failedAt('MongoDB', until)(error);
      }
    }

    try {
      const sample = [];
      for await (const document of documents({}, { limit: sampleSize }, signal)) sample.push(document);
      const schema = inferSchema(sample, knownSchema);
      if (schema.length === 0)
        throw new SpiceError('source', `The collection '${path}' is empty, so its columns are not known yet.`);
      return rowTable(engine, {
        schema,
        close: release,
        explain: async ({ filters }) =>
          `mongodb: ${path} ${driver.BSON.EJSON.stringify(queryOf(driver, filters, depth > 0))}`,
        pages(fields, { filters, limit }, until) {
          const names = ['_id', ...fields.map(({ name }) => name)];
          const projection = names.every(isPlainName) ? Object.fromEntries(names.map((name) => [name, 1])) : undefined;
          return inPages(documents(queryOf(driver, filters, depth > 0), { projection, limit }, until), (document) =>
            rowOf(document, fields, SAMPLE),
          );
        },
      });
    } catch (error) {
      await release();
      throw error;
    }
  },
});
