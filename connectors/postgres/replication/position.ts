import type { Lineage } from './lineage.ts';
import type { SnapshotMark } from './snapshot.ts';

/** What a copy stores of its place in the shared stream. */
export interface StreamPosition {
  readonly version: 2;
  /** Set if the copy lasts. */
  readonly slot?: string | undefined;
  readonly lsn: string;
  readonly lineage: Lineage;
  /** Set until the stream has passed the copy's load. */
  readonly snapshot?: SnapshotMark | undefined;
}

/** What a copy with a slot to itself stored. */
export interface TableSlotPosition {
  readonly version?: undefined;
  readonly slot: string;
  readonly lsn: string;
  readonly lineage: string;
}

export type StoredPosition = StreamPosition | TableSlotPosition;
