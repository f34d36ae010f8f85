// The versions of each request that can be spoken. The client library has only recent ones, and other brokers than
// Apache's lack some of those: Redpanda stops at Metadata 8 and ListOffsets 4.
import {
  type apiVersionsV3,
  createAPI,
  listOffsetsV5,
  metadataV12,
  type Reader,
  ResponseError,
  type SASLCustomAuthenticator,
  type saslAuthenticateV2,
  saslPlain,
  saslScramSha,
  Writer,
} from '@platformatic/kafka';
import { SpiceError } from '../../src/contracts/errors.ts';
import { fetchApi, readList } from './fetch.ts';

type Offered = apiVersionsV3.ApiVersionsResponse['apiKeys'];

/** What is used of a reply to Metadata. */
interface Metadata {
  readonly brokers: readonly { nodeId: number; host: string; port: number }[];
  readonly topics: readonly {
    errorCode: number;
    topicId?: string;
    partitions: readonly { partitionIndex: number; leaderId: number }[];
  }[];
}

function readMetadata(_id: number, _key: number, _version: number, reader: Reader): Metadata {
  const brokers = readList(reader.skip(4), () => {
    const broker = { nodeId: reader.readInt32(), host: reader.readString(false), port: reader.readInt32() };
    // Its rack.
    reader.readNullableString(false);
    return broker;
  });
  // The cluster's id, and then its controller.
  reader.readNullableString(false);
  const topics = readList(reader.skip(4), () => {
    const errorCode = reader.readInt16();
    reader.readString(false);
    const partitions = readList(reader.skip(1), () => {
      const partition = { partitionIndex: reader.skip(2).readInt32(), leaderId: reader.readInt32() };
      // Its replicas, and those in sync.
      for (let list = 0; list < 2; list++) readList(reader, () => reader.readInt32());
      return partition;
    });
    return { errorCode, partitions };
  });
  return { brokers, topics };
}

const metadataV4 = createAPI<[topics: string[], mayCreate: boolean], Metadata>(
  metadataV12.api.key,
  4,
  ([topic]: string[], mayCreate: boolean) =>
    Writer.create()
      .appendInt32(1)
      .appendString(topic as string, false)
      .appendBoolean(mayCreate),
  readMetadata,
  false,
  false,
);

/** Versions 4 and 5 differ only in an error code. */
const listOffsetsV4: typeof listOffsetsV5.api = createAPI(
  listOffsetsV5.api.key,
  4,
  listOffsetsV5.createRequest,
  listOffsetsV5.parseResponse,
  false,
  false,
);

function readLogin(_id: number, key: number, version: number, reader: Reader) {
  const reply = {
    errorCode: reader.readInt16(),
    errorMessage: reader.readNullableString(false),
    authBytes: reader.readBytes(false),
    sessionLifetimeMs: reader.readInt64(),
  };
  if (reply.errorCode === 0) return reply;
  throw new ResponseError(key, version, { '/': [reply.errorCode, reply.errorMessage] }, reply);
}

const SASL_AUTHENTICATE = 36;
const saslAuthenticateV1: typeof saslAuthenticateV2.api = createAPI(
  SASL_AUTHENTICATE,
  1,
  (bytes: Buffer) => Writer.create().appendBytes(bytes, false),
  readLogin,
  false,
  false,
);

/** The client logs in before a broker can be asked for its versions, so this uses the one that they all have. */
export const authenticate: SASLCustomAuthenticator = (
  mechanism,
  connection,
  _api,
  user = '',
  password = '',
  _,
  done,
) => {
  if (mechanism === 'PLAIN') return saslPlain.authenticate(saslAuthenticateV1, connection, user, password, done);
  const hash = mechanism === 'SCRAM-SHA-256' ? 'SHA-256' : 'SHA-512';
  saslScramSha.authenticate(saslAuthenticateV1, connection, hash, user, password, saslScramSha.defaultCrypto, done);
};

export interface Apis {
  readonly metadata: Pick<typeof metadataV4, 'async'>;
  readonly listOffsets: typeof listOffsetsV5.api;
  readonly fetch: ReturnType<typeof fetchApi>;
}

/** For each request, the newest version that both sides have. */
export function negotiate(offered: Offered, broker: string): Apis {
  function newest<Api extends { key: number; version: number }>(name: string, choices: readonly Api[]): Api {
    const { minVersion = 0, maxVersion = -1 } = offered.find(({ apiKey }) => apiKey === choices[0]?.key) ?? {};
    const chosen = choices.find(({ version }) => version >= minVersion && version <= maxVersion);
    if (chosen) return chosen;
    const needed = `version ${choices.map(({ version }) => version).join(' or ')} of the ${name} request`;
    throw new SpiceError('source', `The Kafka broker ${broker} lacks ${needed}. Use Kafka 2.4 or later, or its equal.`);
  }
  return {
    metadata: newest('Metadata', [metadataV12.api, metadataV4]),
    listOffsets: newest('ListOffsets', [listOffsetsV5.api, listOffsetsV4]),
    fetch: newest('Fetch', [11, 10].map(fetchApi)),
  };
}
