import type { Batch, Column } from '../../src/contracts/batch.ts';
import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import { SchemaChanged } from '../../src/contracts/feed.ts';
import { type Field, type Schema, UTF8 } from '../../src/contracts/types.ts';
import { conformer } from '../../src/drivers/sources/conform.ts';
import { IpcDecoder } from '../../src/encoding/arrow/decoder.ts';
import { sliceBatch } from '../../src/encoding/batch-ops.ts';
import { cellReader } from '../../src/encoding/cells.ts';
import { Op, UPDATE_BEGINS, UPDATE_ENDS } from '../../src/encoding/flight/changes.ts';
import type { FlightData } from '../../src/encoding/flight/flight.ts';
import { valuesOf } from '../../src/encoding/layout.ts';

export type StreamEvent =
  /** `marked` when the server will say where the update ends. */
  | { readonly kind: 'begin'; readonly marked: boolean }
  | { readonly kind: 'truncate' | 'end' }
  | { readonly kind: 'rows'; readonly batch: Batch; readonly bytes: number };

/** The columns of the server's table when it was opened, and those of them that the dataset has. */
export interface FeedColumns {
  readonly atServer: Schema;
  readonly wanted: Schema;
}

type BatchReader = (batch: Batch, bytes: number) => Iterable<StreamEvent>;

/** The stretches of rows with one operation. */
function* runsOf(ops: Column): Generator<{ op: string; start: number; length: number }> {
  const read = cellReader(UTF8, ops);
  const letters = valuesOf(ops);
  const oneLetterEach = ops.nullCount === 0 && ops.offsets?.[ops.length] === ops.length;
  const same = (a: number, b: number): boolean => (oneLetterEach ? letters[a] === letters[b] : read(a) === read(b));
  for (let start = 0, end = 1; start < ops.length; start = end++) {
    while (end < ops.length && same(start, end)) end++;
    yield { op: String(read(start)), start, length: end - start };
  }
}

function rowConformer(sent: Schema, { atServer, wanted }: FeedColumns): (data: Column) => Batch {
  const changed = (cause: string): SchemaChanged => new SchemaChanged(`The server's columns have changed. ${cause}`);
  const names = (schema: Schema): string => schema.map(({ name }) => name).join(', ');
  if (names(sent) !== names(atServer)) throw changed(`They are now ${names(sent)}.`);
  const places = wanted.map(({ name }) => sent.findIndex((field) => field.name === name));
  try {
    const conform = conformer(
      places.map((at) => sent[at] as Field),
      wanted,
    );
    return ({ length, children = [] }) => conform({ length, columns: places.map((at) => children[at] as Column) });
  } catch (error) {
    throw changed(messageOf(error));
  }
}

function batchReader(sent: Schema, columns: FeedColumns): BatchReader {
  const [opAt, dataAt] = ['op', 'data'].map((name) => sent.findIndex((field) => field.name === name)) as [
    number,
    number,
  ];
  const row = sent[dataAt]?.type;
  if (sent[opAt]?.type.kind !== 'utf8' || row?.kind !== 'struct')
    throw new SpiceError('source', "The server's stream lacks the columns 'op' and 'data'. Use refresh_mode full.");
  const conform = rowConformer(row.fields, columns);
  return function* (batch, bytes) {
    for (const { op, start, length } of runsOf(batch.columns[opAt] as Column)) {
      if (op === Op.truncate) yield { kind: 'truncate' };
      else if (op === Op.read || op === Op.create) {
        const data = sliceBatch(sent, batch, start, length).columns[dataAt] as Column;
        yield { kind: 'rows', batch: conform(data), bytes: Math.ceil((bytes * length) / batch.length) };
      } else {
        const problem = `The server's stream has the operation '${op.slice(0, 20)}', which is no append.`;
        throw new SpiceError('source', `${problem} Use refresh_mode full.`);
      }
    }
  };
}

/** Decodes the messages of a DoExchange. Each update is an Arrow stream of its own. */
export async function* eventsOf(
  messages: AsyncIterable<FlightData>,
  columns: FeedColumns,
): AsyncGenerator<StreamEvent> {
  let decoder = new IpcDecoder();
  let read: BatchReader | undefined;
  for await (const { dataHeader, dataBody, appMetadata } of messages) {
    if (dataHeader.length === 0) continue;
    const begins = IpcDecoder.isSchema(dataHeader);
    if (begins) decoder = new IpcDecoder();
    const batch = decoder.push(dataHeader, dataBody);
    if (begins) {
      read = batchReader(decoder.schema as Schema, columns);
      yield { kind: 'begin', marked: UPDATE_BEGINS.equals(appMetadata) };
    }
    if (batch && read) yield* read(batch, dataHeader.length + dataBody.length);
    if (UPDATE_ENDS.equals(appMetadata)) yield { kind: 'end' };
  }
}
