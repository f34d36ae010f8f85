/** Something that a source keeps for a dataset, such as a replication slot, and that must be given up when it goes. */
export interface Claim<Note = unknown> {
  readonly dataset: string;
  /** It outlives the process. Any other claim is released when the runtime stops. */
  readonly isLasting: boolean;
  /** The connector's own account of it, which is stored as JSON. */
  readonly note: Note;
}

/** The runtime's record of claims, from this run and earlier ones. It passes those that end to `Connector.release`. */
export interface Claims {
  /** All but those that are being released. */
  all(): readonly Claim[];
  /**
   * Takes the place of the dataset's earlier claim. Returns the way to say that it is no longer held, and whether the
   * dataset got as far as following. A claim that goes unused for long is released.
   */
  hold(claim: Claim): Promise<(wasUsed: boolean) => void>;
}

/** Something that some runtime has made at a source, as `spice slots` shows it. */
export interface Leftover {
  readonly kind: 'slot' | 'publication';
  readonly name: string;
  readonly isInUse: boolean;
  /** How much of its log the source keeps for it. */
  readonly heldBytes?: number | undefined;
  drop(): Promise<void>;
}
