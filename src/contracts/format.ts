import type { Batch } from './batch.ts';
import type { Schema } from './types.ts';

export type RowStyle = 'json' | 'csv';

/** Turns one result into bytes. The parts that it returns are never written to again. */
export interface ResultEncoder {
  push(batch: Batch): Uint8Array[];
  finish(): Uint8Array[];
  /** Set if any thread can print the batches after the first rows. `count` is then called in place of `push`. */
  readonly laterRows?: { readonly style: RowStyle; count?(rows: number): void };
}

/** A wire format for results. The results cache keeps encoded parts under its `name`. */
export interface ResultFormat {
  readonly name: string;
  /** True when each part is one message. Otherwise parts may be joined or split freely. */
  readonly framed: boolean;
  /** Throws a `SpiceError` when the format cannot carry the schema. */
  createEncoder(schema: Schema): ResultEncoder;
}
