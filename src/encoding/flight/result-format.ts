import type { Batch } from '../../contracts/batch.ts';
import { SpiceError } from '../../contracts/errors.ts';
import type { ResultFormat } from '../../contracts/format.ts';
import type { Schema } from '../../contracts/types.ts';
import { batchMessage, schemaHeader } from '../arrow/writer.ts';
import { contentBytes, sliceBatch } from '../batch-ops.ts';
import { bySchema } from '../by-schema.ts';
import { newPart } from '../spare-pages.ts';

/** Just under the 4 MiB that gRPC clients accept unless told otherwise. */
const CLIENT_MESSAGE_LIMIT = 4 * 1024 * 1024 - 1024;

/** Each message costs both ends about as much as 100 kB of rows, so smaller batches leave together, on one page. */
const JOINED_BYTES = 512 * 1024;

// The protobuf keys of FlightData's fields 2 (data_header) and 1000 (data_body).
const HEADER_KEY = [0x12];
const BODY_KEY = [0xc2, 0x3e];
const LARGEST_FRAMING = 13;

function varint(value: number): number[] {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...varint(value >>> 7)];
}

/** An encoded FlightData. It is written by hand so that the body is copied only once. */
export function encodeFlightData(header: Uint8Array, body: readonly Uint8Array[] = []): Buffer {
  const bodyLength = body.reduce((sum, part) => sum + part.length, 0);
  const pieces = [[...HEADER_KEY, ...varint(header.length)], header];
  if (bodyLength > 0) pieces.push([...BODY_KEY, ...varint(bodyLength)]);
  const message = newPart(pieces.reduce((sum, piece) => sum + piece.length, bodyLength));
  let position = 0;
  for (const piece of [...pieces, ...body]) {
    message.set(piece, position);
    position += piece.length;
  }
  return message;
}

const schemaData = bySchema((schema) => encodeFlightData(schemaHeader(schema)));

function encodeBatch(schema: Schema, batch: Batch, maxMessageSize: number): Buffer[] {
  if (batch.length === 0) return [];
  const { header, body, bodyLength } = batchMessage(schema, batch);
  const size = header.length + bodyLength + LARGEST_FRAMING;
  const limit = Math.min(maxMessageSize, CLIENT_MESSAGE_LIMIT);
  if (size > limit && batch.length > 1) {
    // Rows differ in size, so a slice may need slicing again.
    const rows = Math.max(1, Math.floor(batch.length / Math.ceil(size / limit + 0.25)));
    return Array.from({ length: Math.ceil(batch.length / rows) }, (_, index) =>
      encodeBatch(schema, sliceBatch(schema, batch, index * rows, rows), maxMessageSize),
    ).flat();
  }
  if (size > maxMessageSize) {
    throw new SpiceError(
      'encoding',
      `One row takes ${size} bytes, and a Flight message may hold ${maxMessageSize}. Raise runtime.flight.max_message_size.`,
    );
  }
  return [encodeFlightData(header, body)];
}

/**
 * A result as encoded FlightData messages: the schema, then batches that a client's default limit admits. Unless
 * `joins` is false, a batch may be held back until the next.
 */
export function flightFormat(maxMessageSize: number, { joins = true } = {}): ResultFormat {
  const joinedBytes = joins ? Math.min(JOINED_BYTES, maxMessageSize / 2) : 0;
  return {
    name: 'flight',
    framed: true,
    createEncoder(schema) {
      const unsent = [schemaData(schema)];
      const held: Batch[] = [];
      let heldBytes = 0;
      function flush(): void {
        if (held.length === 1) unsent.push(...encodeBatch(schema, held[0] as Batch, maxMessageSize));
        else if (held.length > 1) {
          const { header, body } = batchMessage(schema, ...held);
          unsent.push(encodeFlightData(header, body));
        }
        held.length = heldBytes = 0;
      }
      return {
        push(batch) {
          const size = contentBytes(batch.columns);
          if (heldBytes + size > joinedBytes) flush();
          if (batch.length > 0) held.push(batch);
          heldBytes += size;
          // The next batch is likely to be as large, and by then these would have left the processor's cache.
          if (heldBytes + size > joinedBytes) flush();
          return unsent.splice(0);
        },
        finish() {
          flush();
          return unsent.splice(0);
        },
      };
    },
  };
}
