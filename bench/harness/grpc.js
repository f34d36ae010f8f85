// Flight calls on bare HTTP/2, which costs the load generator far less than a gRPC client.
import { connect } from 'node:http2';

export const DO_GET = '/arrow.flight.protocol.FlightService/DoGet';

/** A protobuf field that holds bytes. */
export function field(number, content) {
  const bytes = Buffer.from(content);
  const length = [];
  for (let rest = bytes.length; rest > 0 || length.length === 0; rest >>= 7)
    length.push((rest & 127) | (rest > 127 ? 128 : 0));
  return Buffer.concat([Buffer.from([(number << 3) | 2, ...length]), bytes]);
}

export function framed(message) {
  const frame = Buffer.concat([Buffer.alloc(5), message]);
  frame.writeUInt32BE(message.length, 1);
  return frame;
}

export function messagesIn(body) {
  const messages = [];
  for (let at = 0; at < body.length; at += 5 + body.readUInt32BE(at + 1))
    messages.push(body.subarray(at + 5, at + 5 + body.readUInt32BE(at + 1)));
  return messages;
}

export const ticketOf = (sql) => framed(field(1, sql));

export function connectFlight(address) {
  const session = connect(`http://${address}`, { settings: { initialWindowSize: 2 ** 22 } }).on('error', () => {});
  const open = (body, path = DO_GET) =>
    session.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc', te: 'trailers' }).end(body);
  const call = (...args) =>
    new Promise((resolve, reject) => {
      const headers = {};
      const parts = [];
      const note = (more) => Object.assign(headers, more);
      open(...args)
        .on('response', note)
        .on('trailers', note)
        .on('data', (part) => parts.push(part))
        .on('error', reject)
        .on('close', () => resolve({ status: Number(headers['grpc-status']), headers, body: Buffer.concat(parts) }));
    });
  return { open, call, close: () => session.destroy() };
}
