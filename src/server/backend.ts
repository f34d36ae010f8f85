import type { Ai } from '../ai/ai.ts';
import type { Access } from '../auth/access.ts';
import type { Caller } from '../auth/caller.ts';
import type { RefreshMode } from '../contracts/connector.ts';
import type { ErrorKind } from '../contracts/errors.ts';
import type { Lag } from '../contracts/feed.ts';
import type { Logger } from '../contracts/logger.ts';
import type { TableName } from '../contracts/table-name.ts';
import type { SnapshotListing } from '../datasets/snapshots/manifest.ts';
import type { ComponentStatus } from '../datasets/status.ts';
import type { Subscription } from '../datasets/subscriptions/subscription.ts';
import type { ActiveQueries } from '../query/active-queries.ts';
import type { Jobs } from '../query/jobs/jobs.ts';
import type { Origin } from '../query/request.ts';
import type { QueryService } from '../query/service.ts';
import type { Spicepod } from '../spicepod/config.ts';
import type { Telemetry } from '../telemetry/telemetry.ts';
import type { TraceContext } from '../telemetry/trace-context.ts';
import type { Tls } from './tls.ts';

/** A dataset as the API shows it. Nothing in it holds a secret. */
export interface DatasetReport {
  readonly name: string;
  readonly from: string;
  readonly connector: string;
  readonly accelerated: boolean;
  readonly search: 'text' | 'vectors' | undefined;
  readonly status: ComponentStatus;
  readonly error: { readonly kind: ErrorKind; readonly message: string } | undefined;
  readonly lastRefresh: Date | undefined;
  readonly nextRefresh: Date | undefined;
  /** Of its acceleration. */
  readonly rowCount: number | undefined;
  readonly lag: Lag | undefined;
}

export interface RefreshOverrides {
  /** For this refresh only. */
  readonly sql?: string | undefined;
  readonly mode?: RefreshMode | undefined;
  readonly jitterMax?: number | undefined;
  readonly trace?: TraceContext | undefined;
}

export interface EndpointReport {
  readonly name: 'http' | 'flight' | 'metrics' | 'opentelemetry' | 'postgres';
  /** `host:port`, or `N/A` when off. */
  readonly endpoint: string;
  readonly status: ComponentStatus;
}

/** The runtime as its servers see it. */
export interface Backend {
  readonly log: Logger;
  readonly access: Access;
  readonly tls: Tls | undefined;
  readonly telemetry: Telemetry;
  readonly active: ActiveQueries;
  readonly jobs: Jobs;
  readonly phase: 'starting' | 'serving' | 'stopping';
  queries(origin: Origin): QueryService;
  spicepod(): Pick<Spicepod, 'name' | 'version' | 'dependencyCount' | 'ai' | 'runtime' | 'secrets'>;
  /** Loads search, models and tools, if nothing has needed them yet. */
  ai(): Promise<Ai>;
  isReady(): boolean;
  endpoints(): EndpointReport[];
  datasets(): DatasetReport[];
  functions(): Record<'name' | 'kind' | 'volatility' | 'from' | 'description', string | null>[];
  catalogs(): { readonly from: string; readonly name: string }[];
  /**
   * Starts a refresh and returns without waiting for it. Rejects with `not_found` for an unknown name,
   * and with `invalid_query` when the dataset is not accelerated or the SQL is wrong.
   */
  refresh(name: string, overrides: RefreshOverrides): Promise<void>;
  /** Changes `refresh_sql` until the next restart. Rejects as `refresh` does. */
  setRefreshSql(name: string, sql: string): Promise<void>;
  /** Newest first. */
  snapshots(name: string): Promise<SnapshotListing[]>;
  /** Follows a dataset until `signal` fires. */
  subscribe(name: TableName, caller: Caller, signal: AbortSignal): Subscription;
  /** An error of a subscription, as its client may see it. */
  redacted(error: unknown): Error;
}

export interface Address {
  readonly host: string;
  /** Zero asks for any free port. */
  readonly port: number;
}

export interface RunningServer {
  /** The address that was bound. */
  readonly address: Address;
  /** Stops accepting, lets requests finish for up to `graceMs`, then drops the rest. */
  close(graceMs: number): Promise<void>;
}
