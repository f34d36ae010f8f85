// A throwaway Kafka broker in KRaft mode, and Kafka Connect with Debezium, for tests and benchmarks.
import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { generate } from 'selfsigned';
import { freeAddresses } from './free-addresses.js';
import { javaOptions } from './maven.js';

export const LOGIN = { username: 'reader', password: 'throwaway-password' };

const run = promisify(execFile);
const PROTOCOLS = ['PLAINTEXT', 'SSL', 'SASL_PLAINTEXT', 'SASL_SSL'];

function writeProperties(folder, name, properties) {
  const path = join(folder, `${name}.properties`);
  const lines = Object.entries(properties).map(([key, value]) => `${key}=${value}\n`);
  fs.writeFileSync(path, lines.join(''));
  return path;
}

async function launch(main, files, readyText) {
  const child = spawn('java', [...(await javaOptions('kafka')), main, ...files], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const closed = once(child, 'close');
  const kill = () => child.kill('SIGKILL');
  process.once('exit', kill);
  let log = '';
  child.stderr.on('data', (text) => {
    log = (log + text).slice(-1_000_000);
  });
  while (!log.includes(readyText)) {
    if (child.exitCode !== null || child.signalCode) throw new Error(`${main} did not start:\n${log.slice(-20_000)}`);
    await sleep(50);
  }
  return {
    log: () => log,
    async halt(signal = 'SIGKILL') {
      child.kill(signal);
      await closed;
      process.off('exit', kill);
    },
  };
}

function brokerSettings(folder, addresses, controller) {
  const listeners = PROTOCOLS.map((protocol) => `${protocol}://${addresses[protocol]}`).join(',');
  const security = 'org.apache.kafka.common.security';
  const logins = ['sasl_plaintext', 'sasl_ssl'].flatMap((listener) =>
    Object.entries({
      plain: `${security}.plain.PlainLoginModule required user_${LOGIN.username}="${LOGIN.password}";`,
      'scram-sha-256': `${security}.scram.ScramLoginModule required;`,
      'scram-sha-512': `${security}.scram.ScramLoginModule required;`,
    }).map(([mechanism, login]) => [`listener.name.${listener}.${mechanism}.sasl.jaas.config`, login]),
  );
  return {
    'process.roles': 'broker,controller',
    'node.id': 1,
    'log.dirs': join(folder, 'data'),
    listeners: `${listeners},CONTROLLER://${controller}`,
    'advertised.listeners': listeners,
    'listener.security.protocol.map': `${PROTOCOLS.map((protocol) => `${protocol}:${protocol}`)},CONTROLLER:PLAINTEXT`,
    'controller.listener.names': 'CONTROLLER',
    'controller.quorum.voters': `1@${controller}`,
    'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-256,SCRAM-SHA-512',
    ...Object.fromEntries(logins),
    // Logins expire within a test, so renewing them is exercised.
    'connections.max.reauth.ms': 3000,
    'ssl.keystore.type': 'PEM',
    'ssl.keystore.location': join(folder, 'server.pem'),
    'num.network.threads': 1,
    'num.io.threads': 2,
    'log.cleaner.enable': false,
    'offsets.topic.replication.factor': 1,
    'offsets.topic.num.partitions': 1,
    'transaction.state.log.replication.factor': 1,
    'transaction.state.log.min.isr': 1,
    'transaction.state.log.num.partitions': 1,
    'group.initial.rebalance.delay.ms': 0,
  };
}

/** `addresses` has a listener for each security protocol. The certificate names 127.0.0.1 alone. */
export async function startKafkaServer() {
  const folder = fs.mkdtempSync(join(tmpdir(), 'spice-kafka-'));
  const [controller, ...others] = await freeAddresses(PROTOCOLS.length + 1);
  const addresses = Object.fromEntries(PROTOCOLS.map((protocol, at) => [protocol, others[at]]));
  const { cert, private: key } = await generate([{ name: 'commonName', value: 'broker.test' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }],
  });
  fs.writeFileSync(join(folder, 'server.pem'), `${key}\n${cert}`);
  const settings = writeProperties(folder, 'server', brokerSettings(folder, addresses, controller));
  const users = [256, 512].map((bits) => `-SSCRAM-SHA-${bits}=[name=${LOGIN.username},password=${LOGIN.password}]`);
  const format = ['format', '-c', settings, `--cluster-id=${randomBytes(16).toString('base64url')}`, ...users];
  await run('java', [...(await javaOptions('kafka')), 'kafka.tools.StorageTool', ...format]);
  const start = () => launch('kafka.Kafka', [settings], 'Kafka Server started');
  let running = await start();

  return {
    addresses,
    certificate: cert,
    /** The parameters of a spicepod's dataset. */
    params: { kafka_bootstrap_servers: addresses.PLAINTEXT, kafka_security_protocol: 'PLAINTEXT' },
    /** Takes the broker down, calls `meanwhile`, and brings it up on the same ports. */
    async restart(meanwhile) {
      await running.halt('SIGTERM');
      try {
        await meanwhile?.();
      } finally {
        running = await start();
      }
    },
    /** Runs Kafka Connect with connectors, given as their settings by name. */
    async startConnect(connectors) {
      const [rest] = await freeAddresses(1);
      const worker = writeProperties(folder, 'worker', {
        'bootstrap.servers': addresses.PLAINTEXT,
        listeners: `http://${rest}`,
        'key.converter': 'org.apache.kafka.connect.json.JsonConverter',
        'value.converter': 'org.apache.kafka.connect.json.JsonConverter',
        'offset.storage.file.filename': join(folder, 'offsets'),
        'plugin.discovery': 'service_load',
      });
      const files = Object.entries(connectors).map(([name, each]) => writeProperties(folder, name, { name, ...each }));
      return launch('org.apache.kafka.connect.cli.ConnectStandalone', [worker, ...files], 'Kafka Connect started');
    },
    async stop() {
      await running.halt();
      fs.rmSync(folder, { recursive: true, force: true });
    },
  };
}
