import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';

/** Posts one request at a time on a bare socket, since node:http's client would add 0.2 ms to each. */
export async function leanClient(url) {
  const { hostname, port } = new URL(url);
  const socket = connect({ host: hostname, port: Number(port), noDelay: true }).unref();
  await once(socket, 'connect');
  let received = '';
  let waiting;
  socket.setEncoding('latin1').on('data', (text) => {
    received += text;
    const start = received.indexOf('\r\n\r\n') + 4;
    if (start < 4 || received.length < start + Number(/content-length: (\d+)/i.exec(received)[1])) return;
    if (received.startsWith('HTTP/1.1 200')) waiting.resolve(received.slice(start));
    else waiting.reject(new Error(received));
    received = '';
  });
  socket.on('close', () => waiting?.reject(new Error('The server closed the connection.')));
  return (path, body) =>
    new Promise((resolve, reject) => {
      waiting = { resolve, reject };
      socket.write(`POST ${path} HTTP/1.1\r\nhost: bench\r\ncontent-length: ${Buffer.byteLength(body)}\r\n\r\n${body}`);
    });
}

const LAST_CHUNK = '\r\n0\r\n\r\n';

/** Reads a streamed answer to its end into one buffer, since node:http's client would take a tenth of the cores. */
export async function drainAnswer(url, sql, accept) {
  const { hostname, port } = new URL(url);
  let status;
  let ending = '';
  const callback = (length, buffer) => {
    status ??= buffer.toString('latin1', 0, 12);
    ending = (ending + buffer.toString('latin1', Math.max(0, length - 7), length)).slice(-LAST_CHUNK.length);
  };
  const socket = connect({ host: hostname, port: Number(port), onread: { buffer: Buffer.alloc(1 << 20), callback } });
  const headers = `host: bench\r\nconnection: close\r\naccept: ${accept}\r\ncontent-length: ${Buffer.byteLength(sql)}`;
  socket.write(`POST /v1/sql HTTP/1.1\r\n${headers}\r\n\r\n${sql}`);
  await once(socket, 'close');
  assert.deepEqual([status, ending], ['HTTP/1.1 200', LAST_CHUNK]);
}
