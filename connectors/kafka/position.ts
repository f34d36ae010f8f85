import { SpiceError } from '../../src/contracts/errors.ts';

const VERSION = 1;

/** What is stored with a copy's rows. */
export interface TopicPosition {
  readonly topicId?: string | undefined;
  /** For each partition, the first offset that the copy does not hold. */
  readonly offsets: readonly number[];
  /** The columns that Debezium's changes were applied by. */
  readonly key?: readonly string[] | undefined;
  /** Debezium's last truncate: its partition, and its time in microseconds since 1970. */
  readonly truncate?: { readonly partition: number; readonly time: number } | undefined;
}

export const writePosition = (position: TopicPosition): string => JSON.stringify({ version: VERSION, ...position });

export function readPosition(text: string): TopicPosition {
  const { version, ...position } = JSON.parse(text) as TopicPosition & { version: number };
  if (version <= VERSION) return position;
  const cause = `The stored Kafka offsets were written by a newer release (format ${version}; this one reads ${VERSION}).`;
  throw new SpiceError('configuration', `${cause} Upgrade, or set 'mode: file_create' to load the topic again.`);
}
