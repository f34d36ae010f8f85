import { afterAll, beforeAll, describe } from 'vitest';
import { startKafka } from '../support/kafka.ts';
import { debeziumTests } from './kafka/debezium.ts';
import { messageTests } from './kafka/messages.ts';
import { securityTests } from './kafka/security.ts';
import { topicTests } from './kafka/topics.ts';
import { versionTests } from './kafka/versions.ts';

const INSTALL_TIME = 600_000;

// One file, so that all of these share one broker.
const kafka = {};
beforeAll(async () => {
  Object.assign(kafka, await startKafka());
}, INSTALL_TIME);
afterAll(() => kafka.stop?.());

describe('security', () => securityTests(kafka));
describe('debezium', () => debeziumTests(kafka));
describe('messages', () => messageTests(kafka));
describe('versions', () => versionTests(kafka));
describe('topics', () => topicTests(kafka));
