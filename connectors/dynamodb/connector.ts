import '../../src/util/aws-notice.ts';
import { Readable } from 'node:stream';
import type * as Dynamo from '@aws-sdk/client-dynamodb';
import type * as Streams from '@aws-sdk/client-dynamodb-streams';
import { defineConnector } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import { INITIAL_SNAPSHOT, type ParamSpecs, type ParamValues } from '../../src/contracts/params.ts';
import type { Literal, ScanRequest } from '../../src/contracts/table.ts';
import { BINARY, INT64, type Schema, UTF8 } from '../../src/contracts/types.ts';
import { inferSchema, rowOf, unnested } from '../../src/drivers/sources/documents.ts';
import { valuesAllowed } from '../../src/drivers/sources/filters.ts';
import { failedAt, interleaved, scanOfTexts } from '../../src/drivers/sources/kit.ts';
import { rowTable } from '../../src/drivers/sources/row-table.ts';
import { importOptional } from '../../src/util/optional.ts';
import { WHOLE_CHAIN } from '../s3/params.ts';
import { documentOf, type Item } from './items.ts';
import { streamFeed } from './stream.ts';

const SAMPLE = 'schema_infer_max_records';
const PURPOSE = 'The dynamodb connector';
const SEGMENT_BYTES = 64 * 2 ** 20;
const MAX_REQUESTS = 16;
const MAX_KEYS = 1000;
const KEY_TYPES = { S: UTF8, N: INT64, B: BINARY };

const params = {
  dynamodb_aws_region: { description: 'The region.', type: 'string', required: true },
  dynamodb_aws_auth: {
    description: 'By default key if one is given, and else the AWS credential chain.',
    type: ['iam_role', 'key'],
    keepsCopy: true,
  },
  dynamodb_aws_access_key_id: { description: 'The access key id.', type: 'string', secret: true },
  dynamodb_aws_secret_access_key: { description: 'The secret access key.', type: 'string', secret: true },
  dynamodb_aws_session_token: { description: 'The token of a temporary key.', type: 'string', secret: true },
  endpoint_url: { description: 'The address of another server with the same API.', type: 'string' },
  unnest_depth: { description: 'How many levels of maps become columns.', type: 'integer', default: '0' },
  [SAMPLE]: { description: 'The items that the columns are guessed from.', type: 'integer', default: '10' },
  scan_segments: {
    description: 'The parts that a scan reads at once, or auto.',
    type: 'string',
    default: 'auto',
    keepsCopy: true,
  },
  scan_interval: {
    description: 'How often a quiet stream is polled.',
    type: 'duration',
    default: '250ms',
    keepsCopy: true,
  },
  time_format: {
    description: 'Times stay text. Cast them in refresh_sql or a view.',
    type: 'string',
    unsupported: 'error',
  },
  dynamodb_replication_initial_snapshot: INITIAL_SNAPSHOT,
  dynamodb_aws_iam_role_source: WHOLE_CHAIN,
} as const satisfies ParamSpecs;

function configOf(given: ParamValues<typeof params>) {
  const {
    dynamodb_aws_access_key_id: accessKeyId,
    dynamodb_aws_secret_access_key: secretAccessKey,
    dynamodb_aws_auth: auth,
  } = given;
  const credentials =
    auth !== 'iam_role' && accessKeyId && secretAccessKey
      ? { accessKeyId, secretAccessKey, sessionToken: given.dynamodb_aws_session_token }
      : undefined;
  if (!credentials && (auth === 'key' || (!auth && (accessKeyId ?? secretAccessKey))))
    throw new SpiceError(
      'configuration',
      'Signing with a key needs dynamodb_aws_access_key_id and dynamodb_aws_secret_access_key.',
    );
  if (given[SAMPLE] < 1 || !/^(auto|[1-9]\d{0,3})$/.test(given.scan_segments))
    throw new SpiceError('configuration', `${SAMPLE} and scan_segments must be at least 1.`);
  const requestHandler = { connectionTimeout: 10_000, socketTimeout: 60_000 };
  return {
    region: given.dynamodb_aws_region,
    endpoint: given.endpoint_url,
    credentials,
    requestHandler,
    maxAttempts: 8,
  };
}

/** The items of one page after another, for a scan or a query. */
async function* paged(
  ask: (ExclusiveStartKey: Item | undefined) => Promise<Dynamo.ScanOutput>,
): AsyncGenerator<Item[]> {
  for (let last: Item | undefined, isFirst = true; isFirst || last; isFirst = false) {
    const page = await ask(last);
    yield page.Items ?? [];
    last = page.LastEvaluatedKey;
  }
}

export const dynamoConnector = defineConnector({
  serves: 'changes',
  appendsByTime: true,
  params,
  async open({ params: given, path: TableName, knownSchema, refreshMode }, { engine, projectDirectory }, signal) {
    const config = configOf(given);
    const client = new (
      await importOptional<typeof Dynamo>('@aws-sdk/client-dynamodb', projectDirectory, PURPOSE)
    ).DynamoDB(config);
    const failed = (until: AbortSignal) => failedAt(`DynamoDB table ${TableName}`, until);
    const describe = async (abortSignal: AbortSignal) =>
      (await client.describeTable({ TableName }, { abortSignal }).catch(failed(abortSignal))).Table ?? {};
    const read = (item: Item) => unnested(documentOf(item), given.unnest_depth);

    const { KeySchema = [], AttributeDefinitions = [], TableSizeBytes = 0 } = await describe(signal);
    const key = KeySchema.map(({ AttributeName }) => AttributeName as string);
    const kindOf = (name: string | undefined) =>
      AttributeDefinitions.find(({ AttributeName }) => AttributeName === name)?.AttributeType ?? 'S';
    const sample: Item[] = [];
    const sampling = (ExclusiveStartKey: Item | undefined) =>
      client
        .scan({ TableName, ExclusiveStartKey, Limit: given[SAMPLE] - sample.length }, { abortSignal: signal })
        .catch(failed(signal));
    for await (const items of paged(sampling)) if (sample.push(...items) >= given[SAMPLE]) break;
    const schema = inferSchema(
      sample.map(read),
      knownSchema ?? key.map((name) => ({ name, type: KEY_TYPES[kindOf(name)] })),
    );

    /** The partition keys that the filters name. A number that is read as text may be stored with other digits. */
    function keysFor({ filters }: ScanRequest): Dynamo.AttributeValue[] | undefined {
      const kind = kindOf(key[0]);
      const values = valuesAllowed(filters, key[0] as string);
      const isExact = ({ type }: Literal): boolean =>
        type.kind === (kind === 'S' ? 'utf8' : kind === 'N' ? 'int' : 'null');
      if (!values || values.length > MAX_KEYS || !values.every(isExact)) return undefined;
      return values
        .filter(({ text }) => text !== '' && Buffer.byteLength(text) <= 2048)
        .map(({ text }) => (kind === 'S' ? { S: text } : { N: text }));
    }

    async function* pages(fields: Schema, request: ScanRequest, abortSignal: AbortSignal) {
      // An expression may have 4 kB.
      const isNarrow = given.unnest_depth === 0 && fields.length < 200;
      const names = Object.fromEntries(
        [...new Set([key[0] as string, ...(isNarrow ? fields.map(({ name }) => name) : [])])].map((name, at) => [
          `#${at}`,
          name,
        ]),
      );
      const common = {
        TableName,
        ConsistentRead: true,
        ...(isNarrow && { ProjectionExpression: Object.keys(names).join(), ExpressionAttributeNames: names }),
      };
      const wanted =
        given.scan_segments === 'auto'
          ? Math.min(MAX_REQUESTS, Math.ceil(TableSizeBytes / SEGMENT_BYTES) || 1)
          : Number(given.scan_segments);
      const TotalSegments = request.limit === undefined ? wanted : 1;
      const queries = keysFor(request)?.map((value) => {
        const query = {
          ...common,
          ExpressionAttributeNames: names,
          KeyConditionExpression: '#0 = :key',
          ExpressionAttributeValues: { ':key': value },
        };
        return paged((ExclusiveStartKey) =>
          client.query({ ...query, ExclusiveStartKey }, { abortSignal }).catch(failed(abortSignal)),
        );
      });
      const segments = Array.from({ length: TotalSegments }, (_, Segment) => {
        const scan = {
          ...common,
          Limit: request.limit || undefined,
          ...(TotalSegments > 1 && { Segment, TotalSegments }),
        };
        return paged((ExclusiveStartKey) =>
          client.scan({ ...scan, ExclusiveStartKey }, { abortSignal }).catch(failed(abortSignal)),
        );
      });
      for await (const items of interleaved(queries ?? segments, MAX_REQUESTS))
        yield items.map((item) => rowOf(read(item), fields, SAMPLE));
    }

    const explain = async (request: ScanRequest) =>
      `dynamodb: ${keysFor(request) ? `Query of ${keysFor(request)?.length} keys` : 'Scan'} on ${TableName}`;
    const table = rowTable(engine, { schema, pages, explain, close: async () => client.destroy() });
    if (refreshMode !== 'changes') return table;
    const streams = new (
      await importOptional<typeof Streams>('@aws-sdk/client-dynamodb-streams', projectDirectory, PURPOSE)
    ).DynamoDBStreams(config);
    const changes = streamFeed({
      ...{ client: streams, table, key, pollInterval: given.scan_interval },
      rowOf: (item) => rowOf(read(item), schema, SAMPLE),
      scanOf: (fields, rows, until) => scanOfTexts(engine, fields, Readable.from([rows]), until),
      async streamArn(until) {
        const { LatestStreamArn: arn, StreamSpecification: stream } = await describe(until);
        if (arn && stream?.StreamEnabled && stream.StreamViewType?.startsWith('NEW_')) return arn;
        throw new SpiceError(
          'source',
          `The table ${TableName} has no stream of whole items. Enable one with NEW_IMAGE or NEW_AND_OLD_IMAGES.`,
        );
      },
    });
    return {
      ...table,
      refresh: { feeds: { changes } },
      close: async () => void [client, streams].map((each) => each.destroy()),
    };
  },
});
