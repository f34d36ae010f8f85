// A topic of JSON objects as a table with a row for each message.

import type { DatasetSource } from '../../src/contracts/connector.ts';
import { SchemaChanged } from '../../src/contracts/feed.ts';
import type { ParamSpecs } from '../../src/contracts/params.ts';
import type { Table } from '../../src/contracts/table.ts';
import { type Schema, sameType } from '../../src/contracts/types.ts';
import { isObject, type JsonObject } from '../../src/encoding/exact-json.ts';
import { checkWidth, inferColumns, usableColumns } from './columns.ts';
import { parseObject, readExactly, textOf } from './json.ts';
import { topicParams } from './params.ts';
import type { PartitionBuffer } from './partition-buffer.ts';
import type { Message } from './records.ts';
import { isMalformed } from './reports.ts';
import { nothingToSample } from './sample.ts';
import type { Decoder } from './steps.ts';
import type { Topic } from './topic.ts';
import { recordReader, TypeMismatch } from './values.ts';

export const kafkaParams = {
  ...topicParams,
  flatten_json: {
    description: "Whether each field of a nested object is a column of its own, such as 'address.city'.",
    type: 'boolean',
    default: 'false',
  },
} as const satisfies ParamSpecs;

type Source = DatasetSource<typeof kafkaParams>;

const valueText = ({ bytes, valueStart, valueEnd }: Message): string => textOf(bytes, valueStart, valueEnd);

function flattened(object: JsonObject, prefix = '', into: JsonObject = Object.create(null)): JsonObject {
  for (const [key, value] of Object.entries(object)) {
    if (isObject(value)) flattened(value, `${prefix}${key}.`, into);
    else into[prefix + key] = value;
  }
  return into;
}

const shaped = (object: JsonObject, { params }: Source): JsonObject =>
  params.flatten_json ? flattened(object) : object;

const objectOf = (message: Message, source: Source): JsonObject =>
  shaped(parseObject(valueText(message), true), source);

/** `known`, widened to hold the messages. It gains columns only if they are wanted. */
function columnsFor(known: Schema | undefined, messages: readonly Message[], source: Source): Schema {
  const objects = messages.map((message) => objectOf(message, source));
  const columns = usableColumns(inferColumns(known ?? [], objects));
  return known && !source.wantsNewColumns ? columns.slice(0, known.length) : columns;
}

function createDecoder(schema: Schema, topic: Topic, source: Source): Decoder {
  const { reports } = topic;
  const newKeys = new Set<string>();
  const readRecord = recordReader(schema, '', (column) => newKeys.add(column));
  const read = (object: JsonObject, exact: boolean) => readRecord(shaped(object, source), exact);

  /** Returns if no other schema would hold more of the message. */
  function askForOtherSchema(message: Message, reason: string): void {
    const fields = columnsFor(schema, [message], source);
    if (sameType({ kind: 'struct', fields }, { kind: 'struct', fields: schema })) return;
    topic.noteMisfit(message);
    throw new SchemaChanged(`${reports.about(message)} needs another schema: ${reason}.`);
  }

  function meetNewKeys(message: Message): void {
    const fix = source.wantsNewColumns
      ? 'It is empty, or differs from another only in case.'
      : 'Set on_schema_change to append_new_columns, or to sync_all_columns for a nested field, to store it.';
    if (source.wantsNewColumns) askForOtherSchema(message, `it has the new field '${[...newKeys][0]}'`);
    for (const key of newKeys) reports.warn(message, `has the field '${key}', which is left out. ${fix}`);
  }

  function rowOf(message: Message) {
    if (newKeys.size > 0) newKeys.clear();
    try {
      const row = readExactly(valueText(message), read);
      if (newKeys.size > 0) meetNewKeys(message);
      return row;
    } catch (error) {
      if (error instanceof TypeMismatch && error.isNumeric) askForOtherSchema(message, error.message);
      throw error;
    }
  }

  let turn = 0;
  return {
    kind: 'append',
    schema,
    decode({ buffers }, rows) {
      for (let visited = 0; visited < buffers.length && !rows.isFull; visited++) {
        const buffer = buffers[turn++ % buffers.length] as PartitionBuffer;
        for (let message = buffer.peek(); message && !rows.isFull; message = buffer.peek()) {
          try {
            // A tombstone has no row to add.
            if (message.valueStart >= 0) rows.cells.push(rowOf(message));
          } catch (error) {
            reports.malformed(message, error);
          }
          rows.count(message);
          buffer.take();
        }
      }
    },
  };
}

export async function openAppends(topic: Topic, source: Source, signal: AbortSignal): Promise<Table> {
  function isUseful(message: Message): boolean {
    try {
      return message.valueStart >= 0 && columnsFor(undefined, [message], source).length > 0;
    } catch (error) {
      if (isMalformed(error)) return false;
      throw error;
    }
  }

  const plan = { size: source.params.schema_infer_max_records, withOldest: true, isUseful };
  // The stored columns change only for a message that is about to be stored, never for a new sample.
  const sampled = source.knownSchema ? [] : (await topic.sample(plan, signal)).messages;
  const schema = columnsFor(source.knownSchema, [...sampled, ...topic.misfits], source);
  if (schema.length === 0) throw nothingToSample(topic.name, 'JSON object');
  checkWidth(schema, topic.name);
  return topic.table({ kind: 'append', schema, decoder: () => createDecoder(schema, topic, source) });
}
