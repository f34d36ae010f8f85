import {
  type DataType,
  Field,
  Message,
  makeData,
  RecordBatch,
  RecordBatchStreamWriter,
  Schema,
  Struct,
  type Vector,
  vectorFromArray,
} from 'apache-arrow';
import { encodeFlightData } from '../../../encoding/flight/result-format.ts';
import type { QueryService } from '../../../query/service.ts';

// Flight SQL fixes these schemas down to nullability and a dense union, and drivers check them.
// The runtime's own types have neither, so listings are written with apache-arrow.

export type Row = readonly unknown[];

/** The answer to a metadata command. */
export interface Listing {
  /** An encapsulated IPC schema message. */
  readonly schema: Uint8Array;
  /** Encoded FlightData. */
  messages(queries: QueryService): Promise<Uint8Array[]>;
}

const IPC_PREFIX = 8;
const BATCH_BYTES = 1024 * 1024;

export const required = (name: string, type: DataType): Field => new Field(name, type, false);
export const optional = (name: string, type: DataType): Field => new Field(name, type, true);

const headerEnd = (stream: Uint8Array, start: number): number =>
  start + IPC_PREFIX + new DataView(stream.buffer, stream.byteOffset).getInt32(start + 4, true);

function ipcStream(schema: Schema, batches: readonly (readonly Vector[])[]): Uint8Array {
  const writer = new RecordBatchStreamWriter().reset(undefined, schema);
  for (const columns of batches) {
    const children = columns.flatMap((column) => column.data);
    const data = makeData({ type: new Struct(schema.fields), length: columns[0]?.length ?? 0, children });
    writer.write(new RecordBatch(schema, data));
  }
  return writer.finish().toUint8Array(true);
}

function flightMessages(stream: Uint8Array): Uint8Array[] {
  const messages: Uint8Array[] = [];
  for (let start = 0; start + IPC_PREFIX < stream.length; ) {
    const bodyStart = headerEnd(stream, start);
    const header = stream.subarray(start + IPC_PREFIX, bodyStart);
    start = bodyStart + Message.decode(header).bodyLength;
    messages.push(encodeFlightData(header, [stream.subarray(bodyStart, start)]));
  }
  return messages;
}

/** A listing whose batches are given as columns. */
export function columnListing(fields: Field[], batches: (queries: QueryService) => Promise<Vector[][]>): Listing {
  const schema = new Schema(fields);
  const empty = ipcStream(schema, []);
  return {
    schema: empty.subarray(0, headerEnd(empty, 0)),
    messages: async (queries) => flightMessages(ipcStream(schema, await batches(queries))),
  };
}

/** Groups of rows that stay well under a client's message limit. */
function groupsOf(rows: readonly Row[]): Row[][] {
  const groups: Row[][] = [];
  let bytes = BATCH_BYTES;
  for (const row of rows) {
    if (bytes >= BATCH_BYTES) {
      groups.push([]);
      bytes = 0;
    }
    groups.at(-1)?.push(row);
    for (const cell of row) bytes += 8 + (typeof cell === 'string' || cell instanceof Uint8Array ? cell.length : 0);
  }
  return groups;
}

export function rowListing(fields: Field[], rows: (queries: QueryService) => Row[] | Promise<Row[]>): Listing {
  const columnsOf = (group: Row[]): Vector[] =>
    fields.map((field, index) =>
      vectorFromArray(
        group.map((row) => row[index] ?? null),
        field.type,
      ),
    );
  return columnListing(fields, async (queries) => groupsOf(await rows(queries)).map(columnsOf));
}
