import type { DatasetSource } from '../../src/contracts/connector.ts';
import type { ParamSpecs } from '../../src/contracts/params.ts';
import { topicParams } from '../kafka/params.ts';

export const debeziumParams = {
  debezium_transport: { description: 'How the changes arrive.', type: ['kafka'], default: 'kafka', keepsCopy: true },
  debezium_message_format: { description: 'How they are written.', type: ['json'], default: 'json', keepsCopy: true },
  debezium_unavailable_value_placeholder: {
    description: "Debezium's unavailable.value.placeholder: what it writes for a large value that has not changed.",
    type: 'string',
    default: '__debezium_unavailable_value',
    keepsCopy: true,
  },
  ...topicParams,
  // A copy that lacks one change is wrong from then on.
  kafka_on_malformed_message: { ...topicParams.kafka_on_malformed_message, default: 'stop' },
} as const satisfies ParamSpecs;

export type DebeziumSource = DatasetSource<typeof debeziumParams>;
