import { Client, credentials, Metadata } from '@grpc/grpc-js';
import { Message, tableFromIPC, tableToIPC } from 'apache-arrow';
import { packAny, unpackAny } from '../../src/encoding/flight/codec.ts';
import { DescriptorType, FLIGHT_METHODS } from '../../src/encoding/flight/flight.ts';
import * as sql from '../../src/encoding/flight/flight-sql.ts';

export const command = (codec, message = {}) => ({ type: DescriptorType.command, cmd: packAny(codec, message) });
export const plain = (text) => ({ type: DescriptorType.command, cmd: Buffer.from(text) });

function encapsulate({ dataHeader, dataBody }) {
  const prefix = Buffer.alloc(8, 0xff);
  const padding = -dataHeader.length & 7;
  prefix.writeInt32LE(dataHeader.length + padding, 4);
  return Buffer.concat([prefix, dataHeader, Buffer.alloc(padding), dataBody]);
}

export const tableOf = (messages) => tableFromIPC(Buffer.concat(messages.map(encapsulate)));
export const rowsOf = (table) => table.toArray().map((row) => row.toJSON());
export const fieldsOf = (schema) => tableFromIPC(schema).schema.fields.map(String);

export function flightDataOf(table) {
  const stream = Buffer.from(tableToIPC(table, 'stream'));
  const messages = [];
  for (let at = 0; stream.readInt32LE(at + 4) > 0; ) {
    const bodyStart = at + 8 + stream.readInt32LE(at + 4);
    const dataHeader = stream.subarray(at + 8, bodyStart);
    at = bodyStart + Message.decode(dataHeader).bodyLength;
    messages.push({ dataHeader, dataBody: stream.subarray(bodyStart, at) });
  }
  return messages;
}

/** A Flight client on grpc-js, with its default 4 MiB message limit. */
export function connect(address, options = {}, security = credentials.createInsecure()) {
  const grpc = new Client(address, security, {
    'grpc.enable_http_proxy': 0,
    'grpc.use_local_subchannel_pool': 1,
    ...options,
  });

  /** Starts any RPC as a two-way stream. A request that is a Buffer is sent as it is. */
  function begin(name, headers = {}, callOptions = {}) {
    const { path, request, response } = FLIGHT_METHODS[name];
    const metadata = new Metadata();
    for (const [key, value] of Object.entries(headers)) metadata.set(key, value);
    const encode = (message) => (Buffer.isBuffer(message) ? message : request.encode(message));
    return grpc.makeBidiStreamRequest(path, encode, response.decode, metadata, callOptions);
  }

  function open(name, requests, headers, callOptions) {
    const stream = begin(name, headers, callOptions);
    for (const message of requests) stream.write(message);
    return stream.end();
  }

  const call = (...args) =>
    new Promise((resolve, reject) => {
      const reply = { messages: [], headers: {} };
      open(...args)
        .on('metadata', (metadata) => Object.assign(reply.headers, metadata.getMap()))
        .on('data', (message) => reply.messages.push(message))
        .on('error', (error) => reject(Object.assign(error, { received: reply.messages })))
        .on('end', () => resolve(reply));
    });

  const client = {
    begin,
    open,
    call,
    close: () => grpc.close(),
    info: async (descriptor, headers) => (await call('getFlightInfo', [descriptor], headers)).messages[0],
    async get(ticket, headers) {
      const reply = await call(
        'doGet',
        [typeof ticket === 'string' ? { ticket: Buffer.from(ticket) } : ticket],
        headers,
      );
      return { ...reply, table: tableOf(reply.messages) };
    },
    /** GetFlightInfo, then DoGet. Fails, as ADBC does, if the two schemas differ. */
    async fetch(descriptor, headers) {
      const info = await client.info(typeof descriptor === 'string' ? plain(descriptor) : descriptor, headers);
      const reply = await client.get(info.endpoint[0].ticket, headers);
      if (!encapsulate(reply.messages[0]).equals(info.schema))
        throw new Error('The streamed schema is not the announced one.');
      return reply;
    },
    rows: async (descriptor, headers) => rowsOf((await client.fetch(descriptor, headers)).table),
    action: async (type, body) => (await call('doAction', [{ type, body }])).messages[0]?.body,
    async prepare(query) {
      const request = packAny(sql.ActionCreatePreparedStatementRequest, { query });
      const body = await client.action('CreatePreparedStatement', request);
      const created = sql.ActionCreatePreparedStatementResult.decode(unpackAny(body).value);
      const descriptor = command(sql.CommandPreparedStatementQuery, created);
      const statement = {
        ...created,
        descriptor,
        bind: (table) => call('doPut', [{ flightDescriptor: descriptor }, ...flightDataOf(table)]),
        async rows(table) {
          if (table) await statement.bind(table);
          return client.rows(descriptor);
        },
        close: () => client.action('ClosePreparedStatement', packAny(sql.ActionClosePreparedStatementRequest, created)),
      };
      return statement;
    },
  };
  return client;
}
