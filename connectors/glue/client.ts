import '../../src/util/aws-notice.ts';
import {
  GetTableCommand,
  GlueClient,
  type Table as GlueTable,
  type Partition,
  paginateGetDatabases,
  paginateGetPartitions,
  paginateGetTables,
  UpdateTableCommand,
} from '@aws-sdk/client-glue';
import { messageOf, SpiceError, throwIfAborted } from '../../src/contracts/errors.ts';
import { httpUrl } from '../lake/json-api.ts';
import { bucketParamsOf } from '../lake/warehouse.ts';
import { signingOf } from '../s3/credentials.ts';
import { BUCKET_NAMES, bucketOf, type GlueParams, regionOf } from './params.ts';

export type { GlueTable };

const REFUSALS = /AccessDenied|UnrecognizedClient|InvalidSignature|ExpiredToken|CredentialsProvider/;

export class Glue {
  readonly #client: GlueClient;
  readonly #catalog: { readonly CatalogId: string | undefined };

  static async connect(params: GlueParams, catalogId = params.glue_catalog_id): Promise<Glue> {
    const signing = await signingOf(bucketParamsOf(params, bucketOf(params)), () => {}).catch((error) => {
      throw new SpiceError(
        'configuration',
        messageOf(error).replace(/s3_\w+/gi, (name) => Object(BUCKET_NAMES)[name.toLowerCase()] ?? name),
      );
    });
    const client = new GlueClient({
      credentials: signing.credentials,
      region: regionOf(params),
      endpoint: params.glue_endpoint && httpUrl(params.glue_endpoint, 'glue_endpoint').href,
      maxAttempts: params.max_retries + 1,
      requestHandler: { connectionTimeout: params.client_timeout, socketTimeout: params.client_timeout },
    });
    return new Glue(client, catalogId);
  }

  private constructor(client: GlueClient, catalogId: string | undefined) {
    this.#client = client;
    this.#catalog = { CatalogId: catalogId || undefined };
  }

  table(DatabaseName: string, Name: string, abortSignal: AbortSignal): Promise<GlueTable> {
    return this.#ask(`the table ${DatabaseName}.${Name}`, abortSignal, async () => {
      const reply = await this.#client.send(new GetTableCommand({ ...this.#catalog, DatabaseName, Name }), {
        abortSignal,
      });
      return { ...reply.Table, Name, DatabaseName };
    });
  }

  tables(abortSignal: AbortSignal): Promise<GlueTable[]> {
    return this.#ask('the list of tables', abortSignal, async () => {
      const paging: { client: GlueClient } = { client: this.#client };
      const pages: GlueTable[][] = [];
      for await (const { DatabaseList = [] } of paginateGetDatabases(paging, { ...this.#catalog }, { abortSignal })) {
        for (const { Name: DatabaseName } of DatabaseList) {
          for await (const { TableList = [] } of paginateGetTables(
            paging,
            { ...this.#catalog, DatabaseName },
            { abortSignal },
          ))
            pages.push(TableList.map((table) => ({ ...table, DatabaseName })));
        }
      }
      return pages.flat();
    });
  }

  partitions({ DatabaseName, Name: TableName }: GlueTable, abortSignal: AbortSignal): Promise<Partition[]> {
    return this.#ask(`the partitions of ${DatabaseName}.${TableName}`, abortSignal, async () => {
      const input = { ...this.#catalog, DatabaseName, TableName, ExcludeColumnSchema: true };
      const pages: Partition[][] = [];
      for await (const { Partitions = [] } of paginateGetPartitions({ client: this.#client }, input, { abortSignal }))
        pages.push(Partitions);
      return pages.flat();
    });
  }

  /** Changes some of a table's parameters, unless it has changed since it was read. False if it has, or may have. */
  async update(table: GlueTable, changes: Record<string, string>, abortSignal: AbortSignal): Promise<boolean> {
    const {
      DatabaseName,
      VersionId,
      Name,
      Description,
      Owner,
      Retention,
      StorageDescriptor,
      PartitionKeys,
      TableType,
    } = table;
    const kept = { Name, Description, Owner, Retention, StorageDescriptor, PartitionKeys, TableType };
    const TableInput = { ...kept, Parameters: { ...table.Parameters, ...changes } };
    const command = new UpdateTableCommand({
      ...this.#catalog,
      DatabaseName,
      VersionId,
      TableInput,
      SkipArchive: true,
    });
    return this.#ask(`a change to ${DatabaseName}.${Name}`, abortSignal, () =>
      this.#client.send(command, { abortSignal }).then(
        () => true,
        (error) => {
          const isRefused = error.$metadata?.httpStatusCode < 500 && error.name !== 'ConcurrentModificationException';
          return isRefused ? Promise.reject(error) : false;
        },
      ),
    );
  }

  close(): void {
    this.#client.destroy();
  }

  async #ask<Reply>(subject: string, signal: AbortSignal, request: () => Promise<Reply>): Promise<Reply> {
    try {
      return await request();
    } catch (cause) {
      throwIfAborted(signal);
      // A refusal's own words may repeat the key.
      const { name } = cause as Error;
      const said = REFUSALS.test(name) ? `${name}. Check glue_key and glue_secret, or the role.` : messageOf(cause);
      throw new SpiceError('source', `Glue failed on ${subject}: ${said}`, { cause });
    }
  }
}
