// Kafka Connect's JSON, in which a key or value may come with its schema.
import { isObject, type Json, type JsonObject, numberText, printJson } from '../../src/encoding/exact-json.ts';
import { parseObject, textOf } from '../kafka/json.ts';
import type { Message } from '../kafka/records.ts';
import { Malformed } from '../kafka/reports.ts';

export interface ConnectSchema {
  readonly type?: string;
  /** The logical type. */
  readonly name?: string;
  /** Its name in the struct that holds it. */
  readonly field?: string;
  readonly default?: Json;
  readonly parameters?: Readonly<Record<string, string>>;
  readonly fields?: readonly ConnectSchema[];
  readonly items?: ConnectSchema;
  readonly keys?: ConnectSchema;
  readonly values?: ConnectSchema;
}

export interface Unwrapped {
  /** The same object for messages in a row that have the same schema. */
  readonly schema: ConnectSchema | undefined;
  readonly payload: string;
}

const MAY_BE_WRAPPED = /^\s*\{\s*"(schema|payload)"/;
const CLOSING_BRACE = 0x7d;
/** Partitions pass a change of schema at different times. */
const SCHEMAS_KEPT = 8;

/** A schema is most of each message, so one that has been seen is recognised by its bytes and not parsed. */
class Unwrapper {
  readonly #seen: { readonly prefix: Buffer; readonly schema: ConnectSchema }[] = [];

  unwrap(bytes: Buffer, start: number, end: number): Unwrapped | undefined {
    if (start < 0) return undefined;
    for (const { prefix, schema } of this.#seen) {
      const rest = start + prefix.length;
      if (rest < end && bytes[end - 1] === CLOSING_BRACE && prefix.compare(bytes, start, rest) === 0) {
        return { schema, payload: textOf(bytes, rest, end - 1) };
      }
    }
    const text = textOf(bytes, start, end);
    const { schema, payload } = MAY_BE_WRAPPED.test(text) ? parseObject(text, true) : ({} as JsonObject);
    if (payload === undefined || !(schema === null || isObject(schema))) return { schema: undefined, payload: text };
    if (payload === null) return undefined;
    const prefix = `{"schema":${printJson(schema)},"payload":`;
    const printed = printJson(payload);
    if (schema && text.startsWith(prefix)) {
      if (this.#seen.unshift({ prefix: Buffer.from(prefix), schema }) > SCHEMAS_KEPT) this.#seen.pop();
    }
    return { schema: schema ?? undefined, payload: printed };
  }
}

/** Each is undefined where the message has none. */
export class Envelopes {
  readonly #keys = new Unwrapper();
  readonly #values = new Unwrapper();

  key({ bytes, keyStart, keyEnd }: Message): Unwrapped | undefined {
    return this.#keys.unwrap(bytes, keyStart, keyEnd);
  }

  value({ bytes, valueStart, valueEnd }: Message): Unwrapped | undefined {
    return this.#values.unwrap(bytes, valueStart, valueEnd);
  }

  keyColumns(message: Message): string[] {
    const key = this.key(message);
    if (!key) return [];
    return key.schema ? fieldsOf(key.schema).map(nameOf) : Object.keys(parseObject(key.payload, false));
  }
}

export const nameOf = ({ field }: ConnectSchema): string => String(field);

export function fieldsOf(schema: ConnectSchema | undefined): readonly ConnectSchema[] {
  const fields: unknown = schema?.fields;
  if (Array.isArray(fields) && fields.length > 0 && fields.every((each) => typeof each?.field === 'string')) {
    return fields;
  }
  throw new Malformed('its schema is not that of a Debezium change');
}

/** The schema of a row, from that of a change. */
export const rowSchemaOf = (change: ConnectSchema): ConnectSchema =>
  fieldsOf(change).find(({ field }) => field === 'after') ?? {};

/** When Debezium made the change into a message, in microseconds since 1970. */
export function timeOf({ ts_us, ts_ms }: JsonObject, message: Message): number {
  const micros = typeof ts_us === 'number' ? ts_us : Number(numberText(ts_us ?? null));
  return micros || (typeof ts_ms === 'number' ? ts_ms : message.timestamp) * 1000;
}
