import type { RecordBatch, Table } from 'apache-arrow';

interface ScalarValues {
  boolean: boolean;
  int32: number;
  int64: bigint;
  float32: number;
  float64: number;
  utf8: string;
  binary: Uint8Array;
}

export type TypeName = keyof ScalarValues | `list<${keyof ScalarValues}>`;

export type ValueOf<Name> =
  null | (Name extends `list<${infer Item}>` ? readonly ValueOf<Item>[] : ScalarValues[Name & keyof ScalarValues]);

interface Named<Args> {
  readonly name: string;
  readonly args: Args;
  /** Only answers that call `immutable` functions are cached. By default `volatile`. */
  readonly volatility?: 'immutable' | 'stable' | 'volatile';
}

export interface ScalarFunction<
  Args extends readonly TypeName[] = readonly TypeName[],
  Returns extends TypeName = TypeName,
> extends Named<Args> {
  readonly returns: Returns;
  /** Takes an array for each argument, and gives a value for each of the `length` rows. It cannot be async. */
  call(
    columns: { readonly [At in keyof Args]: readonly ValueOf<Args[At]>[] },
    length: number,
  ): ArrayLike<ValueOf<Returns>>;
}

type Columns = Readonly<Record<string, TypeName>>;
type Rows<Of extends Columns> = readonly { readonly [Name in keyof Of]: ValueOf<Of[Name]> }[];

export interface TableFunction<Args extends readonly TypeName[] = readonly TypeName[], Of extends Columns = Columns>
  extends Named<Args> {
  readonly columns: Of;
  /** Takes the call's constants, and gives its rows in batches. */
  call(
    args: { readonly [At in keyof Args]: ValueOf<Args[At]> },
    signal: AbortSignal,
  ): Iterable<Rows<Of>> | AsyncIterable<Rows<Of>>;
}

/** What `scalarFunction` and `tableFunction` give. */
export interface UserFunction {
  readonly name: string;
}

export interface StartOptions {
  readonly functions?: readonly UserFunction[];
  /** A project folder, or the spicepod file itself. By default the working folder. */
  readonly spicepod?: string;
  /** Addresses to serve, as `host:port`. Port 0 takes any free one. */
  readonly http?: string;
  readonly flight?: string;
  readonly pg?: string;
  readonly metrics?: string;
  /** Settings under `runtime:` that outrank the spicepod's, such as `{ 'query.timeout': '30s' }`. */
  readonly runtime?: Readonly<Record<string, string | number | boolean>>;
  /** With false, `start` resolves at once, and a dataset that fails keeps retrying. */
  readonly waitForReady?: boolean;
  /** Reloads the spicepod when its files change. */
  readonly watch?: boolean;
  readonly verbose?: boolean;
  readonly logFormat?: 'text' | 'json';
  /** Takes each line of the log. By default they go to standard error. */
  readonly log?: (line: string) => void;
}

type ScalarValue = string | number | bigint | boolean | Date | Uint8Array | null;
export type ParameterValue = ScalarValue | readonly ScalarValue[];

export interface QueryOptions {
  /** A list for `$1` or `?`, or an object for `:name`. */
  readonly parameters?: readonly ParameterValue[] | Readonly<Record<string, ParameterValue>>;
  readonly signal?: AbortSignal;
  /** As the `Cache-Control` header, such as `no-cache`. */
  readonly cacheControl?: string;
  /** A position in the source's log, such as Postgres's `pg_current_wal_lsn()`. The query waits until its tables hold it. */
  readonly after?: string;
}

export interface DatasetStatus {
  readonly name: string;
  readonly status: 'Initializing' | 'Ready' | 'Refreshing' | 'Error' | 'Disabled' | 'ShuttingDown';
  readonly error: string | undefined;
  /** Of its acceleration. */
  readonly rowCount: number | undefined;
  readonly lastRefresh: Date | undefined;
}

/** A running runtime. Its methods reject with a `SpiceError`. */
export interface Spice {
  /** The ports that are open, as they were bound. */
  readonly addresses: Readonly<Partial<Record<'http' | 'flight' | 'pg' | 'metrics', string>>>;
  /** Plain objects that lose no digit: a 64-bit integer is a bigint, and a decimal, date or time is text. */
  rows<Row = Record<string, unknown>>(sql: string, options?: QueryOptions): Promise<Row[]>;
  arrow(sql: string, options?: QueryOptions): Promise<Table>;
  /** A result of any size, a batch at a time. Leaving the loop cancels the query. */
  batches(sql: string, options?: QueryOptions): AsyncGenerator<RecordBatch>;
  datasets(): DatasetStatus[];
  isReady(): boolean;
  /** Resolves once a dataset's refresh has ended. */
  refresh(dataset: string): Promise<void>;
  /** Reads the spicepod again. If it is wrong, nothing changes. */
  reload(): Promise<void>;
  /** Lets running queries finish, and closes everything. */
  stop(): Promise<void>;
}
