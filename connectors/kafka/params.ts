import { type ParamSpecs, type ParamValues, refused } from '../../src/contracts/params.ts';

/**
 * What every reader of a topic takes. A topic may no longer hold the stored rows, so changing these keeps the copy.
 * The topic's id, which is stored too, shows if they come to name another topic.
 */
export const topicParams = {
  kafka_bootstrap_servers: {
    description: 'Brokers to find the cluster through, as host:port, separated by commas.',
    type: 'string',
    required: true,
    keepsCopy: true,
  },
  kafka_security_protocol: {
    description: 'Whether to log in with SASL, and whether to encrypt.',
    type: ['PLAINTEXT', 'SSL', 'SASL_PLAINTEXT', 'SASL_SSL'],
    default: 'SASL_SSL',
    keepsCopy: true,
  },
  kafka_sasl_mechanism: {
    description: 'How to log in.',
    type: ['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'],
    default: 'SCRAM-SHA-512',
    keepsCopy: true,
  },
  kafka_sasl_username: { description: 'The user to log in as.', type: 'string', keepsCopy: true },
  kafka_sasl_password: { description: "The user's password.", type: 'string', secret: true },
  kafka_ssl_ca_location: {
    description: "A PEM file of the issuers to trust, in place of Node's own.",
    type: 'string',
    keepsCopy: true,
  },
  kafka_enable_ssl_certificate_verification: {
    description: "Whether the brokers' certificates are verified.",
    type: 'boolean',
    default: 'true',
    keepsCopy: true,
  },
  kafka_ssl_endpoint_identification_algorithm: {
    description: "'none' accepts a trusted certificate that names another host.",
    type: ['https', 'none'],
    default: 'https',
    keepsCopy: true,
  },
  kafka_consumer_group_id: {
    description: 'Each runtime reads every partition, and stores its offsets with its rows.',
    type: 'string',
    unsupported: 'warning',
    keepsCopy: true,
  },
  kafka_on_malformed_message: {
    description: "'skip' keeps it in runtime.malformed_messages and reads on. 'stop' fails at the message.",
    type: ['skip', 'stop'],
    default: 'skip',
    keepsCopy: true,
  },
  kafka_on_lost_messages: {
    description:
      "When the topic no longer has the stored offsets, 'stop' fails, and 'skip' logs an error and reads on.",
    type: ['skip', 'stop'],
    default: 'stop',
    keepsCopy: true,
  },
  schema_infer_max_records: {
    description: 'How many messages at each end of a partition the columns are inferred from.',
    type: 'integer',
    default: '10',
    keepsCopy: true,
  },
  ...refused('No client certificate is sent.', 'kafka_ssl_certificate_location kafka_ssl_key_location'),
} as const satisfies ParamSpecs;

export type TopicParams = ParamValues<typeof topicParams>;
