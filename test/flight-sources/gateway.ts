import { once } from 'node:events';
import { promisify } from 'node:util';
import { Client, credentials, Metadata, Server, ServerCredentials, status } from '@grpc/grpc-js';
import { batchMessage, schemaHeader } from '../../src/encoding/arrow/writer.ts';
import { batchFromRows } from '../../src/encoding/cells.ts';
import { unpackAny } from '../../src/encoding/flight/codec.ts';
import { FLIGHT_METHODS } from '../../src/encoding/flight/flight.ts';
import { CommandStatementQuery } from '../../src/encoding/flight/flight-sql.ts';
import { encodeFlightData } from '../../src/encoding/flight/result-format.ts';

const asItIs = (bytes) => bytes;

export function metadataOf(headers = {}) {
  const metadata = new Metadata();
  for (const [name, value] of Object.entries(headers)) metadata.set(name, value);
  return metadata;
}

/** To throw from `intercept`. */
export const refusal = (code, details, headers) => ({ code: status[code], details, metadata: metadataOf(headers) });

export const schemaMessage = (schema) => encodeFlightData(schemaHeader(schema));

export function rowsMessage(schema, rows) {
  const { header, body } = batchMessage(schema, batchFromRows(schema, rows));
  return encodeFlightData(header, body);
}

function commandOf({ cmd }) {
  const packed = unpackAny(cmd);
  if (!packed) return { command: 'plain', sql: Buffer.from(cmd).toString() };
  const command = packed.name.split('.').at(-1);
  return { command, sql: command === 'CommandStatementQuery' ? CommandStatementQuery.decode(packed.value).query : '' };
}

/**
 * A gRPC server that passes Flight calls on to a real runtime, and adds what that lacks: logins, TLS, several
 * endpoints and failures. `intercept(call)` may answer in its place, by returning true or throwing a `refusal`.
 */
export async function startGateway(upstreamAddress, security = ServerCredentials.createInsecure()) {
  const upstream = new Client(upstreamAddress, credentials.createInsecure(), {
    'grpc.max_receive_message_length': -1,
    'grpc.enable_http_proxy': 0,
  });

  async function handle(name, method, stream) {
    const request = method.request.decode(stream.request);
    const left = once(stream, 'cancelled').catch(() => {});
    const call = {
      name,
      request,
      ...(name === 'getFlightInfo' ? commandOf(request) : { sql: '' }),
      headers: stream.metadata.getMap(),
      left,
      sendHeaders: (headers) => stream.sendMetadata(metadataOf(headers)),
      /** Takes a message or its bytes, and waits while the client is behind. */
      async send(message) {
        const bytes = Buffer.isBuffer(message) ? message : method.response.encode(message);
        await Promise.race([new Promise((resolve) => stream.write(bytes, resolve)), left]);
      },
      isCancelled: () => stream.cancelled,
      forward() {
        const answer = upstream.makeServerStreamRequest(method.path, asItIs, asItIs, stream.request);
        left.then(() => answer.on('error', () => {}).cancel());
        return answer;
      },
    };
    gateway.calls.push(call);
    try {
      if (!(await gateway.intercept?.(call))) for await (const bytes of call.forward()) await call.send(bytes);
      stream.end();
    } catch ({ code, details, message, metadata }) {
      stream.emit('error', { code, details: details ?? message, metadata });
    }
  }

  let server;
  async function listen(port) {
    server = new Server();
    for (const [name, method] of Object.entries(FLIGHT_METHODS)) {
      server.register(method.path, (stream) => handle(name, method, stream), asItIs, asItIs, 'serverStream');
    }
    return promisify(server.bindAsync.bind(server))(`127.0.0.1:${port}`, security);
  }

  const port = await listen(0);
  const gateway = {
    port,
    url: `http://127.0.0.1:${port}`,
    calls: [],
    intercept: undefined,
    statements: () => gateway.calls.map(({ sql }) => sql).filter(Boolean),
    reset: () => Object.assign(gateway, { calls: [], intercept: undefined }),
    goDown: () => server.forceShutdown(),
    comeBack: () => listen(port),
    stop() {
      server.forceShutdown();
      upstream.close();
    },
  };
  return gateway;
}
