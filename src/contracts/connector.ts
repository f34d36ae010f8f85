import type { Claim, Claims, Leftover } from './claims.ts';
import type { Engine } from './engine.ts';
import type { Logger } from './logger.ts';
import type { WritableFolder } from './object-store.ts';
import type { ParamSpecs, ParamValues } from './params.ts';
import type { Table } from './table.ts';
import type { DataType, Schema } from './types.ts';

/** What the runtime lends to connectors and accelerators. */
export interface PluginContext {
  readonly engine: Engine;
  readonly log: Logger;
  /** The project folder. Relative paths start here. */
  readonly projectDirectory: string;
  readonly claims: Claims;
  /** Another dataset of the spicepod, as it is at each moment. Throws `not_ready` until it has loaded. */
  dataset(name: string): Table;
  /** Lets SQL read `runtime.<name>`. `rows` is called for each query, and gives the cells of `batchFromRows`. */
  addRuntimeTable(name: string, schema: Schema, rows: () => readonly (readonly unknown[])[]): void;
}

export type UnsupportedTypeAction = 'error' | 'warn' | 'ignore' | 'string';

export const REFRESH_MODES = ['full', 'append', 'changes', 'caching', 'snapshot'] as const;
export type RefreshMode = (typeof REFRESH_MODES)[number];

export interface DatasetSource<Specs extends ParamSpecs = ParamSpecs> {
  /** The dataset's name, for messages. */
  readonly name: string;
  /** The whole `from` value. */
  readonly from: string;
  /** What follows the connector's name and its `:`, `/` or `://`. */
  readonly path: string;
  readonly params: ParamValues<Specs>;
  readonly metadata: Readonly<Record<string, unknown>>;
  readonly unsupportedTypeAction: UnsupportedTypeAction | undefined;
  /** From `columns[].type`. A connector may read a column as such; the runtime casts those that it does not. */
  readonly columnTypes?: Schema | undefined;
  /** Set when the dataset is accelerated. */
  readonly refreshMode?: RefreshMode | undefined;
  /** `on_schema_change` is not `block`, so a connector that could leave a new column out must offer it. */
  readonly wantsNewColumns?: boolean | undefined;
  /**
   * The schema that the stored copy was read with. A connector that guesses from a sample keeps these types
   * where the sample fits them, so that a different sample does not pass for a change of schema.
   */
  readonly knownSchema?: Schema | undefined;
}

/** The type that the user has chosen for a column. */
export const chosenType = ({ columnTypes }: Pick<DatasetSource, 'columnTypes'>, column: string): DataType | undefined =>
  columnTypes?.find(({ name }) => name.toLowerCase() === column.toLowerCase())?.type;

/** A table that a catalog offers. `open` takes its `path` as it takes a dataset's. */
export interface ListedTable {
  readonly schema: string;
  readonly table: string;
  readonly path: string;
  /** In place of the catalog's own. */
  readonly from?: string;
}

export interface Connector<Specs extends ParamSpecs = ParamSpecs> {
  readonly params: Specs;
  /** Set when the source can be read only as a feed. Its datasets need acceleration, and default to this mode. */
  readonly streamsOnly?: 'append' | 'changes' | undefined;
  /** The mode that its tables serve with a change feed or with requests. `spice validate` goes by it. */
  readonly serves?: 'changes' | 'caching';
  /** Its tables have neither files nor an append feed, so `append` needs a time column. */
  readonly appendsByTime?: boolean;
  /**
   * Connects and resolves the schema, which then stays fixed. The runtime calls it again for each refresh,
   * and after any failure but a `configuration` error.
   *
   * It checks its settings before it heeds the signal, and connects to nothing once that has fired. `spice validate`
   * relies on this, and calls it with a fired signal. The same holds for `openFolder` and `listTables`.
   */
  open(source: DatasetSource<Specs>, context: PluginContext, signal: AbortSignal): Promise<Table>;
  /** Lets the connector hold snapshots, in the folder that `from` names. */
  openFolder?(source: DatasetSource<Specs>, context: PluginContext, signal: AbortSignal): Promise<WritableFolder>;
  /** A catalog's table is costly to open, so that waits for the first query that needs it. */
  readonly listsLazily?: boolean;
  /** Lets the connector serve `catalogs:`. It leaves out the source's own system tables. */
  listTables?(source: DatasetSource<Specs>, context: PluginContext, signal: AbortSignal): Promise<ListedTable[]>;
  /** Gives up claims that were made under these parameters. After a failure it is called again. */
  release?(
    params: ParamValues<Specs>,
    claims: readonly Claim[],
    context: PluginContext,
    signal: AbortSignal,
  ): Promise<void>;
  /** Connects for as long as `use` runs. It can call `list` again after dropping something. */
  withLeftovers?(
    params: ParamValues<Specs>,
    context: Pick<PluginContext, 'projectDirectory' | 'log'>,
    use: (place: string, list: () => Promise<Leftover[]>) => Promise<void>,
  ): Promise<void>;
}

export const defineConnector = <const Specs extends ParamSpecs>(connector: Connector<Specs>): Connector<Specs> =>
  connector;
