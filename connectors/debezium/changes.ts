import { changeSchema, type Operation, SchemaChanged } from '../../src/contracts/feed.ts';
import type { Schema } from '../../src/contracts/types.ts';
import type { Cell } from '../../src/encoding/cells.ts';
import { isObject, type Json, type JsonObject, memberOf, printJson } from '../../src/encoding/exact-json.ts';
import { parseObject, readExactly } from '../kafka/json.ts';
import type { Message } from '../kafka/records.ts';
import { Malformed } from '../kafka/reports.ts';
import type { Topic } from '../kafka/topic.ts';
import { TypeMismatch, type ValueReader } from '../kafka/values.ts';
import { type ConnectSchema, Envelopes, rowSchemaOf, timeOf } from './envelope.ts';
import { declaredLayout, inferredColumns, inferredLayout, type Layout, NewKey, sameColumns } from './layout.ts';
import { placeholderTest } from './placeholder.ts';

export interface ChangeSetting {
  readonly columns: Schema;
  readonly key: readonly string[];
  /** The newest change when the table was opened, if the topic held one. */
  readonly newest: { readonly schema: ConnectSchema | undefined; readonly key: readonly string[] } | undefined;
  /** Each partition's end at that time. */
  readonly ends: readonly number[];
  readonly placeholder: string;
}

export interface Change {
  /** With the columns of `changeSchema`. */
  readonly rows: Cell[][];
  /** Microseconds since 1970. A tombstone has none. */
  readonly time: number | undefined;
  readonly isTruncate?: boolean;
}

/** Debezium writes a change of key as a delete, a tombstone and an insert. Headers mark the first and the last. */
export const isFirstHalf = ({ headerNames, valueStart }: Message): boolean =>
  valueStart >= 0 && headerNames.includes('__debezium.newkey');
export const isSecondHalf = ({ headerNames }: Message): boolean => headerNames.includes('__debezium.oldkey');

const NOTHING: Change = { rows: [], time: undefined };

function rowIn(change: JsonObject, name: 'before' | 'after'): JsonObject {
  const row = change[name];
  if (isObject(row)) return row;
  throw new Malformed(`it has no row in "${name}"`);
}

/** Reads single messages as rows of changes. */
export class ChangeReader {
  readonly schema: Schema;
  readonly key: readonly string[];
  readonly #topic: Topic;
  readonly #setting: ChangeSetting;
  readonly #names: readonly string[];
  readonly #keyPlaces: readonly number[];
  readonly #isPlaceholder: (value: Json) => boolean;
  readonly #envelopes = new Envelopes();
  readonly #layouts = new WeakMap<ConnectSchema, Layout>();
  readonly #plainLayout: Layout;

  constructor(topic: Topic, setting: ChangeSetting) {
    const { columns, key, newest } = setting;
    this.schema = changeSchema(columns);
    this.key = key;
    this.#topic = topic;
    this.#setting = setting;
    this.#names = columns.map(({ name }) => name);
    this.#keyPlaces = key.map((name) => this.#names.indexOf(name));
    this.#isPlaceholder = placeholderTest(setting.placeholder);
    this.#plainLayout = newest?.schema
      ? declaredLayout(columns, newest.schema, newest.schema)
      : inferredLayout(columns);
  }

  /** `as` is what an insert does. */
  read(message: Message, as: 'upsert' | 'move' = 'upsert'): Change {
    const value = this.#envelopes.value(message);
    if (!value) return this.#readTombstone(message);
    const { schema, payload } = value;
    try {
      return readExactly(payload, (change, exact) => this.#readChange(message, schema, change, exact, as));
    } catch (error) {
      if (error instanceof NewKey || error instanceof TypeMismatch) this.#askForWiderTypes(message, payload);
      throw error instanceof NewKey ? new Malformed(`it has the unknown field '${error.message}'`) : error;
    }
  }

  /** The place in the database's log that a change comes from. Both halves of a change of key have the same. */
  originOf(message: Message): string {
    return printJson(parseObject(this.#envelopes.value(message)?.payload ?? '{}', false).source ?? null);
  }

  #readChange(
    message: Message,
    schema: ConnectSchema | undefined,
    change: JsonObject,
    exact: boolean,
    as: Operation,
  ): Change {
    const { op } = change;
    const time = timeOf(change, message);
    if (op === 't') return { rows: [this.#blank('truncate')], time, isTruncate: true };
    // What an application has written to the log itself.
    if (op === 'm') return NOTHING;
    if (op !== 'c' && op !== 'r' && op !== 'u' && op !== 'd') throw new Malformed('it is not a Debezium change');

    const row = rowIn(change, op === 'd' ? 'before' : 'after');
    const layout = this.#layoutOf(schema, rowSchemaOf);
    if (message.offset >= (this.#setting.ends[message.partition] ?? 0))
      this.#checkCurrent(message, schema, layout, row);
    if (op === 'd') return { rows: [this.#deletion(layout, row, exact)], time };

    // A table without a key of its own has no separate messages for a change of `primary_key`.
    const { before } = change;
    const moves = op === 'u' && isObject(before) && this.key.some((name) => differs(before, row, name));
    const rows = moves ? [this.#deletion(layout, before, exact)] : [];
    rows.push(this.#wholeRow(layout, row, exact, moves ? 'move' : as, op === 'u' || isSecondHalf(message)));
    return { rows, time };
  }

  /** Compaction may have removed the delete, and left only this. */
  #readTombstone(message: Message): Change {
    const key = this.#envelopes.key(message);
    if (!key) return NOTHING;
    const layout = this.#layoutOf(key.schema, (schema) => schema);
    return { rows: [readExactly(key.payload, (row, exact) => this.#deletion(layout, row, exact))], time: undefined };
  }

  #layoutOf(schema: ConnectSchema | undefined, rowOf: (schema: ConnectSchema) => ConnectSchema): Layout {
    const { columns, newest } = this.#setting;
    if (!schema || (newest && !newest.schema)) return this.#plainLayout;
    let layout = this.#layouts.get(schema);
    if (!layout) {
      layout = declaredLayout(columns, newest?.schema ?? rowOf(schema), rowOf(schema));
      this.#layouts.set(schema, layout);
    }
    return layout;
  }

  #checkCurrent(message: Message, schema: ConnectSchema | undefined, layout: Layout, row: JsonObject): void {
    const { newest } = this.#setting;
    const key = this.#envelopes.keyColumns(message);
    const hasSameKey = key.length === newest?.key.length && key.every((name, at) => name === newest.key[at]);
    if (hasSameKey && !schema === !newest?.schema && layout.isCurrent(row)) return;
    throw new SchemaChanged(`${this.#topic.reports.about(message)} has other columns than the dataset.`);
  }

  /** Inferred types are only a guess. Returns if no other would hold more of the message. */
  #askForWiderTypes(message: Message, payload: string): void {
    const { columns, newest } = this.#setting;
    if (newest?.schema) return;
    const { after, before } = parseObject(payload, true);
    if (sameColumns(columns, inferredColumns(this.#names, columns, [(after ?? before) as JsonObject]))) return;
    this.#topic.noteMisfit(message);
    throw new SchemaChanged(`${this.#topic.reports.about(message)} has values that need other types.`);
  }

  #blank(operation: Operation): Cell[] {
    return [...this.#names.map(() => null), operation, null];
  }

  /** Outside its key, a deleted row may hold stand-ins that fit no type. */
  #deletion({ readers }: Layout, row: JsonObject, exact: boolean): Cell[] {
    const cells = this.#blank('delete');
    for (const at of this.#keyPlaces) {
      cells[at] = (readers[at] as ValueReader)(memberOf(row, this.#names[at] as string) ?? null, exact);
    }
    return this.#keyed(cells);
  }

  #wholeRow(layout: Layout, row: JsonObject, exact: boolean, operation: Operation, mayLack: boolean): Cell[] {
    const names = this.#names;
    const cells: Cell[] = [];
    let unchanged: string[] | undefined;
    for (let at = 0; at < names.length; at++) {
      const value = memberOf(row, names[at] as string);
      if (value === undefined) {
        cells.push(layout.defaults[at] as Cell);
      } else if (mayLack && this.#isPlaceholder(value)) {
        unchanged ??= names.map(() => '0');
        unchanged[at] = '1';
        cells.push(null);
      } else {
        cells.push((layout.readers[at] as ValueReader)(value, exact));
      }
    }
    cells.push(operation, unchanged?.join('') ?? null);
    return this.#keyed(cells);
  }

  #keyed(cells: Cell[]): Cell[] {
    for (const at of this.#keyPlaces) {
      if (cells[at] === null) throw new Malformed(`it has no value for the key column '${this.#names[at]}'`);
    }
    return cells;
  }
}

/** Long numbers that a plain parse has rounded count as different, which is harmless: the same key is replaced. */
function differs(before: JsonObject, after: JsonObject, name: string): boolean {
  const [old = null, now = null] = [memberOf(before, name), memberOf(after, name)];
  if (old === null) return false;
  return old === now ? typeof old === 'number' && !Number.isSafeInteger(old) : printJson(old) !== printJson(now);
}
