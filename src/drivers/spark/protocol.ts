/* The part of Spark Connect that is used, from its specification (spark/connect/base.proto). */
import { type Codec, protoPackage } from '../../encoding/flight/codec.ts';

const message = protoPackage(
  'spark.connect',
  `message UserContext { string user_id = 1; }
  message DataSource { string format = 1; string schema = 2; map<string, string> options = 3; repeated string paths = 4; }
  message Read { DataSource data_source = 2; }
  message Sql { string query = 1; }
  message Relation { Read read = 2; Sql sql = 10; }
  message CreateView { Relation input = 1; string name = 2; }
  message Command { CreateView create_view = 3; }
  message Plan { Relation root = 1; Command command = 2; }
  message ExecutePlanRequest { string session_id = 1; UserContext user_context = 2; Plan plan = 3; string client_type = 4; string operation_id = 6; }
  message ArrowBatch { int64 row_count = 1; bytes data = 2; }
  message ExecutePlanResponse { ArrowBatch arrow_batch = 2; }
  message KeyValue { string key = 1; string value = 2; }
  message Set { repeated KeyValue pairs = 1; }
  message Operation { Set set = 1; }
  message ConfigRequest { string session_id = 1; UserContext user_context = 2; Operation operation = 3; }
  message InterruptRequest { string session_id = 1; UserContext user_context = 2; int32 interrupt_type = 4; string operation_id = 6; }
  message ReleaseSessionRequest { string session_id = 1; UserContext user_context = 2; }`,
);

export const INTERRUPT_ONE_OPERATION = 3;

/** What Spark is to read: files, or a table behind JDBC. */
export interface DataSource {
  readonly format: string;
  readonly schema?: string | undefined;
  readonly options: Readonly<Record<string, string>>;
  readonly paths: readonly string[];
}

export const REQUESTS: Record<'ExecutePlan' | 'Config' | 'Interrupt' | 'ReleaseSession', Codec<object>> = {
  ExecutePlan: message('ExecutePlanRequest'),
  Config: message('ConfigRequest'),
  Interrupt: message('InterruptRequest'),
  ReleaseSession: message('ReleaseSessionRequest'),
};

export const ExecutePlanResponse = message<{ arrowBatch: { data: Uint8Array } | null }>('ExecutePlanResponse');
