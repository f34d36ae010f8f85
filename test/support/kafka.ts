import { Admin, Producer, stringSerializers } from '@platformatic/kafka';
import { expect } from 'vitest';
import { startKafkaServer } from '../../scripts/kafka-server.js';
import { eventually } from './runtime.ts';

/** A real broker on loopback: `startKafkaServer`, with clients to manage and write its topics. */
export async function startKafka() {
  const server = await startKafkaServer();
  const options = { clientId: 'test', bootstrapBrokers: [server.addresses.PLAINTEXT], timeout: 30_000, retries: 20 };
  const newProducer = (more) => new Producer({ ...options, retryDelay: 200, serializers: stringSerializers, ...more });
  let admin = new Admin(options);
  let producer = newProducer();
  const closeClients = () => Promise.all([admin.close(), producer.close(true)]);

  /** A topic is known to the controller a moment before the broker serves it. */
  async function served(topic, count) {
    const partitions = Array.from({ length: count }, (_, partitionIndex) => ({ partitionIndex, timestamp: -1n }));
    await eventually(async () => {
      const { topics } = await producer.metadata({ topics: [topic], forceUpdate: true });
      expect(topics.get(topic).partitionsCount).toBe(count);
      admin.clearMetadata();
      await admin.listOffsets({ topics: [{ name: topic, partitions }] });
    });
  }

  return {
    ...server,
    newProducer,
    async createTopic(topic, partitions = 1, configs = {}) {
      const settings = Object.entries(configs).map(([name, value]) => ({ name, value }));
      await eventually(() => admin.createTopics({ topics: [topic], partitions, replicas: 1, configs: settings }));
      await served(topic, partitions);
    },
    async addPartitions(topic, count) {
      await admin.createPartitions({ topics: [{ name: topic, count, assignments: null }] });
      await served(topic, count);
    },
    deleteTopic: (topic) => admin.deleteTopics({ topics: [topic] }),
    deleteRecords: (topic, partition, before) =>
      admin.deleteRecords({ topics: [{ name: topic, partitions: [{ partition, offset: BigInt(before) }] }] }),
    /** A string is sent as it is, and anything else as JSON. */
    send(topic, values, partition = 0) {
      const texts = values.map((value) => (typeof value === 'string' ? value : JSON.stringify(value)));
      return producer.send({ messages: texts.map((value) => ({ topic, partition, value })) });
    },
    async restart(meanwhile) {
      await closeClients();
      await server.restart(meanwhile);
      [admin, producer] = [new Admin(options), newProducer()];
    },
    stop: () => closeClients().finally(server.stop),
  };
}
