import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { LOGIN } from '../../../scripts/kafka-server.js';
import { start } from '../../refresh/support.ts';
import { failureOf, linesBecome } from './support.ts';

const FETCH = 1;
const LIST_OFFSETS = 2;
const METADATA = 3;
const API_VERSIONS = 18;
const SASL_AUTHENTICATE = 36;
const REDPANDA = { [FETCH]: 11, [LIST_OFFSETS]: 4, [METADATA]: 7, [API_VERSIONS]: 3, [SASL_AUTHENTICATE]: 1 };

function onFrames(socket, handle) {
  let pending = Buffer.alloc(0);
  socket.on('data', (chunk) => {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= 4 && pending.length >= 4 + pending.readInt32BE(0)) {
      const frame = pending.subarray(0, 4 + pending.readInt32BE(0));
      pending = pending.subarray(frame.length);
      handle(frame);
    }
  });
}

/** Stands before the broker, and neither offers nor takes a version above `newest`. */
async function olderBroker(address, newest) {
  const brokerPort = Number(address.split(':')[1]);
  const used = new Set();
  const relay = createServer((client) => {
    const broker = connect(brokerPort, '127.0.0.1');
    const asked = [];
    for (const socket of [client, broker])
      socket.on('error', () => {}).on('close', () => client.destroy() && broker.destroy());
    onFrames(client, (frame) => {
      const key = frame.readInt16BE(4);
      if (frame.readInt16BE(6) > newest[key]) return client.destroy();
      used.add(key);
      asked.push(key);
      broker.write(frame);
    });
    onFrames(broker, (frame) => {
      const key = asked.shift();
      for (let entry = 0, at = 11; key === API_VERSIONS && entry < frame[10] - 1; entry++, at += 7) {
        frame.writeInt16BE(newest[frame.readInt16BE(at)] ?? frame.readInt16BE(at + 4), at + 4);
      }
      if (key === METADATA) frame.writeInt32BE(relay.address().port, frame.indexOf('127.0.0.1') + 9);
      client.write(frame);
    });
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => relay.close());
  return { address: `127.0.0.1:${relay.address().port}`, used };
}

export function versionTests(kafka) {
  async function readThrough(topic, newest) {
    await kafka.createTopic(topic, 2);
    await kafka.send(topic, [{ id: 1 }], 1);
    const { address, used } = await olderBroker(kafka.addresses.SASL_PLAINTEXT, newest);
    const params = {
      kafka_bootstrap_servers: address,
      kafka_security_protocol: 'SASL_PLAINTEXT',
      kafka_sasl_username: LOGIN.username,
      kafka_sasl_password: LOGIN.password,
    };
    const datasets = [{ from: `kafka:${topic}`, name: topic, params, acceleration: { enabled: true } }];
    return { server: await start({ datasets }, {}, { ready: false }), used };
  }

  test.each([
    ['redpanda', REDPANDA],
    ['rackless', { ...REDPANDA, [FETCH]: 10 }],
  ])('reads a broker with the request versions of %s', async (topic, newest) => {
    const { server, used } = await readThrough(topic, newest);
    await kafka.send(topic, [{ id: 2 }]);
    await linesBecome(server, `SELECT id FROM ${topic} ORDER BY id`, ['1', '2']);
    expect([...used]).toEqual(expect.arrayContaining(Object.keys(newest).map(Number)));
  });

  test('names the request that a broker lacks', async () => {
    const { server } = await readThrough('ancient', { [LIST_OFFSETS]: 1 });
    expect(await failureOf(server, 'ancient')).toContain('lacks version 5 or 4 of the ListOffsets request');
  });
}
