import type { Batch } from '../../contracts/batch.ts';
import type { ResultFormat } from '../../contracts/format.ts';
import type { Schema } from '../../contracts/types.ts';
import { sliceBatch } from '../batch-ops.ts';
import { FlatTable } from './flat-table.ts';
import { CONTINUATION, MessageKind } from './ids.ts';
import { batchMessage, encapsulated, encapsulatedSchema } from './writer.ts';

export const END_OF_STREAM = new Uint8Array(Int32Array.of(CONTINUATION, 0).buffer);

const LARGEST_BODY = 1024 * 1024;
const PREFIX_BYTES = 8;

function messagesOf(schema: Schema, batch: Batch): Uint8Array[] {
  if (batch.length === 0) return [];
  const { header, body, bodyLength } = batchMessage(schema, batch);
  if (bodyLength <= LARGEST_BODY || batch.length === 1) return [Buffer.concat([encapsulated(header), ...body])];
  const half = Math.ceil(batch.length / 2);
  return [0, half].flatMap((start) => messagesOf(schema, sliceBatch(schema, batch, start, half)));
}

/** Arrow's IPC stream, a message to a part: the schema, the batches, and the end mark. */
export const arrowStreamFormat: ResultFormat = {
  name: 'arrow',
  framed: true,
  createEncoder(schema) {
    const unsent = [encapsulatedSchema(schema)];
    return {
      push: (batch) => [...unsent.splice(0), ...messagesOf(schema, batch)],
      finish: () => [...unsent.splice(0), END_OF_STREAM],
    };
  },
};

/** The rows in one of the format's parts. Only a batch has any. */
export function rowsIn(part: Uint8Array): number {
  if (part.length === END_OF_STREAM.length) return 0;
  const message = FlatTable.root(part.subarray(PREFIX_BYTES));
  return message.byte(1) === MessageKind.recordBatch ? (message.table(2)?.long(0) ?? 0) : 0;
}
