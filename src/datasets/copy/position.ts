import type { Inputs } from '../../contracts/derived.ts';
import { SpiceError } from '../../contracts/errors.ts';
import type { Schema } from '../../contracts/types.ts';
import type { Embedded } from './copy-search.ts';

const VERSION = 1;

/** The last row that was loaded from a file. */
export interface LastRow {
  /** The file's entry in `heads`. */
  readonly head: string;
  /** From 1. */
  readonly number: number;
  /** As text, by the source's columns. */
  readonly values: Readonly<Record<string, string | null>>;
}

/** What the runtime stores beside a copy's rows, as JSON. */
export interface Position {
  /** The indexes and row order that the copy was built with. */
  readonly layout?: string | undefined;
  /** The source's columns, where they differ from the copy's. */
  readonly sourceSchema?: Schema | undefined;
  /** `append` by time: the newest time loaded that was not in the future, in nanoseconds since 1970. Null for none. */
  readonly highWater?: string | null | undefined;
  /** `append` by time: the source's open transactions, each with the earliest time of its rows. Null for any time. */
  readonly openTransactions?: Readonly<Record<string, string | null>> | undefined;
  /** `append` by file: a digest of each loaded file's name, with one of its version. */
  readonly parts?: Readonly<Record<string, string>> | undefined;
  /** `append` by file: the length and digest of each loaded file's first bytes. */
  readonly heads?: readonly string[] | undefined;
  /** `append` by file: for the newest CSV files, by the digests of their names. */
  readonly lastRows?: Readonly<Record<string, LastRow>> | undefined;
  /** `full` over a lakehouse table: a digest of each file and version that the rows are exactly those of. */
  readonly mirrors?: readonly string[] | undefined;
  /** `full` over a partitioned view. */
  readonly inputs?: Inputs | undefined;
  readonly embedded?: Embedded | undefined;
  /** A feed's own position. */
  readonly feed?: string | undefined;
  /** A digest of the feed's `stream`. */
  readonly stream?: string | undefined;
  /** The snapshot that the rows came from, until the source has been read. */
  readonly snapshot?: string | undefined;
  /** The first load from a feed has not caught up, so the rows are not served yet. */
  readonly loading?: boolean | undefined;
}

export const writePosition = (position: Position): string => JSON.stringify({ ...position, version: VERSION });

export function readPosition(text: string): Position {
  const { version, ...position } = JSON.parse(text) as Position & { version: number };
  if (version <= VERSION) return position;
  const cause = `The stored copy was written by a newer release (position format ${version}; this one reads ${VERSION}).`;
  throw new SpiceError('configuration', `${cause} Upgrade, or set 'mode: file_create' to load it again.`);
}
