import type { Batch } from '../../contracts/batch.ts';
import { SpiceError } from '../../contracts/errors.ts';
import type { Schema } from '../../contracts/types.ts';
import { LARGEST_BUFFER } from '../gather.ts';
import { Body } from './body.ts';
import { damaged, reportingDamage } from './damage.ts';
import { dataViewOf, FlatTable } from './flat-table.ts';
import { CONTINUATION, MessageKind, Version } from './ids.ts';
import { readSpan, schemaOf } from './read-nested.ts';
import { type SchemaReader, schemaReader } from './read-schema.ts';

const NO_BODY = new Uint8Array(0);

/** Turns the messages of one Arrow stream into batches. A batch may share memory with its message's body. */
export class IpcDecoder {
  readonly #limit: number;
  #reader: SchemaReader | undefined;
  #schema: Schema | undefined;

  /** `limit` bounds the bytes that a message may decompress to, and that one buffer may expand to. */
  constructor(limit = LARGEST_BUFFER) {
    this.#limit = Math.min(limit, LARGEST_BUFFER);
  }

  static isSchema(header: Uint8Array): boolean {
    return reportingDamage(() => FlatTable.root(header).byte(1) === MessageKind.schema);
  }

  /** Undefined until the schema message has been pushed. */
  get schema(): Schema | undefined {
    return this.#schema;
  }

  /** Returns nothing for a schema or a dictionary. */
  push(header: Uint8Array, body: Uint8Array = NO_BODY): Batch | undefined {
    return reportingDamage(() => this.#decode(FlatTable.root(header), body));
  }

  /** For the file format, whose footer holds the schema. */
  useSchema(schema: FlatTable): Schema {
    const reader = schemaReader(schema);
    const fields = schemaOf(reader.fields);
    if (this.#schema && JSON.stringify(this.#schema) !== JSON.stringify(fields)) {
      throw new SpiceError('source', 'The Arrow stream changes its schema part way.');
    }
    this.#reader = reader;
    this.#schema ??= fields;
    return this.#schema;
  }

  #decode(message: FlatTable, bytes: Uint8Array): Batch | undefined {
    const version = message.short(0);
    const kind = message.byte(1);
    const header = message.table(2);
    if (!header) throw damaged('a message is empty');
    if (version < Version.v4) throw new SpiceError('source', 'Arrow data from before version 0.8 is not supported.');
    if (kind === MessageKind.schema) return void this.useSchema(header);
    if (!this.#reader) throw damaged('a batch comes before the schema');

    if (kind === MessageKind.dictionaryBatch) {
      const dictionary = this.#reader.dictionaries.get(header.long(0));
      const data = header.table(1);
      if (!dictionary || !data) throw damaged('a dictionary belongs to no column');
      const body = new Body(data, bytes, version, this.#limit);
      return void reportingDamage(() => dictionary.values.load(body, header.byte(2) !== 0), dictionary.column);
    }
    if (kind !== MessageKind.recordBatch) throw damaged('a message holds no table data');
    const body = new Body(header, bytes, version, this.#limit);
    const columns = this.#reader.fields.map((field) =>
      reportingDamage(() => readSpan(field, body, 0, body.length), field.name),
    );
    body.expectEnd();
    return { length: body.length, columns };
  }
}

/** A header without the length, and the continuation mark, that stand before it in a stream. */
export function withoutPrefix(bytes: Uint8Array): Uint8Array {
  return bytes.subarray(dataViewOf(bytes).getInt32(0, true) === CONTINUATION ? 8 : 4);
}

/** Takes a schema message either bare, as in `FlightData.data_header`, or encapsulated, as in `FlightInfo.schema`. */
export function decodeSchema(bytes: Uint8Array): Schema {
  const decoder = new IpcDecoder();
  reportingDamage(() => {
    const first = dataViewOf(bytes).getInt32(0, true);
    decoder.push(first === CONTINUATION || first === bytes.length - 4 ? withoutPrefix(bytes) : bytes);
  });
  return decoder.schema as Schema;
}
