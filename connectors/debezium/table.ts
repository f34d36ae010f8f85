import { SpiceError } from '../../src/contracts/errors.ts';
import type { Table } from '../../src/contracts/table.ts';
import type { Schema } from '../../src/contracts/types.ts';
import { isObject, type JsonObject } from '../../src/encoding/exact-json.ts';
import { checkWidth, usableColumns } from '../kafka/columns.ts';
import { parseObject } from '../kafka/json.ts';
import type { Message } from '../kafka/records.ts';
import { isMalformed } from '../kafka/reports.ts';
import { nothingToSample } from '../kafka/sample.ts';
import type { Topic } from '../kafka/topic.ts';
import { ChangeReader } from './changes.ts';
import { type ConnectSchema, Envelopes, rowSchemaOf, timeOf } from './envelope.ts';
import { declaredColumns, inferredColumns } from './layout.ts';
import { ChangeOrder } from './order.ts';
import type { DebeziumSource } from './params.ts';

interface SampledRow {
  readonly partition: number;
  readonly time: number;
  readonly row: JsonObject;
  readonly schema: ConnectSchema | undefined;
  readonly key: readonly string[];
}

const WANTED = 'change in the envelope that Debezium writes as JSON, with "op" and "after",';

/** Undefined for a message without a row. */
function sampledRow(message: Message, envelopes: Envelopes): SampledRow | undefined {
  try {
    const value = envelopes.value(message);
    if (!value) return undefined;
    const change = parseObject(value.payload, true);
    const row = change.after ?? change.before;
    if (typeof change.op !== 'string' || !isObject(row)) return undefined;
    const schema = value.schema && rowSchemaOf(value.schema);
    if ((schema ? declaredColumns(schema) : inferredColumns(Object.keys(row), [], [row])).length === 0)
      return undefined;
    const { partition } = message;
    return { partition, time: timeOf(change, message), row, schema, key: envelopes.keyColumns(message) };
  } catch (error) {
    if (isMalformed(error)) return undefined;
    throw error;
  }
}

function newestOf(rows: readonly SampledRow[]): SampledRow | undefined {
  const lastOfEach = new Map(rows.map((row) => [row.partition, row]));
  return [...lastOfEach.values()].sort((a, b) => a.time - b.time).at(-1);
}

function checkNames(columns: Schema, topic: string): void {
  checkWidth(columns, topic);
  const usable = usableColumns(columns);
  const clash = columns.find((column) => !usable.includes(column));
  if (!clash) return;
  const problem = `The column '${clash.name}' in the topic '${topic}' differs from another only in case, or has no name.`;
  throw new SpiceError('source', `${problem} Leave it out with Debezium's column.exclude.list.`);
}

/** The table has the columns of the topic's newest change. Older ones are fitted to those. */
export async function openChanges(topic: Topic, source: DebeziumSource, signal: AbortSignal): Promise<Table> {
  const envelopes = new Envelopes();
  const rowsOf = (messages: readonly Message[]) => messages.flatMap((message) => sampledRow(message, envelopes) ?? []);
  const isUseful = (message: Message): boolean => sampledRow(message, envelopes) !== undefined;
  const size = source.params.schema_infer_max_records;
  const { messages, ends } = await topic.sample({ size, withOldest: false, isUseful }, signal);
  const sampled = rowsOf(messages);
  const newest = newestOf(sampled);

  let schema = source.knownSchema;
  if (newest?.schema) {
    schema = declaredColumns(newest.schema);
  } else if (newest) {
    const rows = [...sampled, ...rowsOf(topic.misfits)].map(({ row }) => row);
    schema = inferredColumns(Object.keys(newest.row), schema ?? [], rows);
  }
  if (!schema) throw nothingToSample(topic.name, WANTED);
  checkNames(schema, topic.name);

  const columns = schema;
  // A transform that merges tables adds a field to the key that the rows lack.
  const messageKey = newest?.key.filter((name) => columns.some((column) => column.name === name)) ?? [];
  return topic.table({
    kind: 'changes',
    schema,
    key: messageKey.length > 0 ? messageKey : undefined,
    decoder(position, primaryKey) {
      const key = messageKey.length > 0 ? messageKey : (position?.key ?? primaryKey);
      const placeholder = source.params.debezium_unavailable_value_placeholder;
      const reader = new ChangeReader(topic, { columns, key, newest, ends, placeholder });
      return new ChangeOrder(reader, topic.reports, position?.truncate);
    },
  });
}
