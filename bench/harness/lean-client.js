import { once } from 'node:events';
import { connect } from 'node:net';

/** Posts one request at a time on a bare socket, since node:http's client would add 0.2 ms to each. */
export async function leanClient(url) {
  const { hostname, port } = new URL(url);
  const socket = connect({ host: hostname, port: Number(port), noDelay: true }).unref();
  await once(socket, 'connect');
  let [received, waiting] = ['', undefined];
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
