import { type NoFields, protoPackage } from './codec.ts';

// The Flight SQL messages. All but the results of DoPut travel inside an `Any`.
const message = protoPackage(
  'arrow.flight.protocol.sql',
  `
  message CommandStatementQuery { string query = 1; optional bytes transaction_id = 2; }
  message CommandStatementUpdate { string query = 1; optional bytes transaction_id = 2; }
  message TableDefinitionOptions { int32 if_not_exist = 1; int32 if_exists = 2; }
  message CommandStatementIngest {
    TableDefinitionOptions table_definition_options = 1;
    string table = 2;
    optional string schema = 3;
    optional string catalog = 4;
    bool temporary = 5;
    optional bytes transaction_id = 6;
    map<string, string> options = 1000;
  }
  message DoPutUpdateResult { int64 record_count = 1; }
  message TicketStatementQuery { bytes statement_handle = 1; }

  message ActionCreatePreparedStatementRequest { string query = 1; optional bytes transaction_id = 2; }
  message ActionCreatePreparedStatementResult {
    bytes prepared_statement_handle = 1;
    bytes dataset_schema = 2;
    bytes parameter_schema = 3;
    optional bool is_update = 4;
  }
  message ActionClosePreparedStatementRequest { bytes prepared_statement_handle = 1; }
  message CommandPreparedStatementQuery { bytes prepared_statement_handle = 1; }
  message CommandPreparedStatementUpdate { bytes prepared_statement_handle = 1; }
  message DoPutPreparedStatementResult { bytes prepared_statement_handle = 1; }
  message ActionCancelQueryRequest { bytes info = 1; }
  message ActionCancelQueryResult { int32 result = 1; }

  message CommandGetSqlInfo { repeated uint32 info = 1; }
  message CommandGetXdbcTypeInfo { optional int32 data_type = 1; }
  message CommandGetCatalogs {}
  message CommandGetDbSchemas { optional string catalog = 1; optional string db_schema_filter_pattern = 2; }
  message CommandGetTables {
    optional string catalog = 1;
    optional string db_schema_filter_pattern = 2;
    optional string table_name_filter_pattern = 3;
    repeated string table_types = 4;
    bool include_schema = 5;
  }
  message CommandGetTableTypes {}
  message CommandGetPrimaryKeys { optional string catalog = 1; optional string db_schema = 2; string table = 3; }
  message CommandGetExportedKeys { optional string catalog = 1; optional string db_schema = 2; string table = 3; }
  message CommandGetImportedKeys { optional string catalog = 1; optional string db_schema = 2; string table = 3; }
  message CommandGetCrossReference {
    optional string pk_catalog = 1;
    optional string pk_db_schema = 2;
    string pk_table = 3;
    optional string fk_catalog = 4;
    optional string fk_db_schema = 5;
    string fk_table = 6;
  }
  `,
);

export interface SqlText {
  readonly query: string;
  readonly transactionId?: Uint8Array;
}

export interface PreparedHandle {
  readonly preparedStatementHandle: Uint8Array;
}

export interface CreatedStatement extends PreparedHandle {
  /** Both are encapsulated IPC schema messages. */
  readonly datasetSchema: Uint8Array;
  readonly parameterSchema: Uint8Array;
  readonly isUpdate?: boolean;
}

export const TableExists = { fail: 1, append: 2, replace: 3 } as const;

export interface IngestCommand {
  readonly tableDefinitionOptions: { readonly ifNotExist: number; readonly ifExists: number } | null;
  readonly table: string;
  readonly schema?: string;
  readonly catalog?: string;
  readonly temporary: boolean;
  readonly transactionId?: Uint8Array;
  readonly options: Readonly<Record<string, string>>;
}

/** An absent field matches everything. Patterns are as in LIKE. */
export interface SchemaFilter {
  readonly catalog?: string;
  readonly dbSchemaFilterPattern?: string;
}

export interface TableFilter extends SchemaFilter {
  readonly tableNameFilterPattern?: string;
  readonly tableTypes: readonly string[];
  readonly includeSchema: boolean;
}

export interface TableReference {
  readonly catalog?: string;
  readonly dbSchema?: string;
  readonly table: string;
}

export interface CrossReference {
  readonly pkCatalog?: string;
  readonly pkDbSchema?: string;
  readonly pkTable: string;
  readonly fkCatalog?: string;
  readonly fkDbSchema?: string;
  readonly fkTable: string;
}

export const CommandStatementQuery = message<SqlText>('CommandStatementQuery');
export const CommandStatementUpdate = message<SqlText>('CommandStatementUpdate');
export const CommandStatementIngest = message<IngestCommand>('CommandStatementIngest');
export const DoPutUpdateResult = message<{ recordCount: number }>('DoPutUpdateResult');
export const TicketStatementQuery = message<{ statementHandle: Uint8Array }>('TicketStatementQuery');

export const ActionCreatePreparedStatementRequest = message<SqlText>('ActionCreatePreparedStatementRequest');
export const ActionCreatePreparedStatementResult = message<CreatedStatement>('ActionCreatePreparedStatementResult');
export const ActionClosePreparedStatementRequest = message<PreparedHandle>('ActionClosePreparedStatementRequest');
export const CommandPreparedStatementQuery = message<PreparedHandle>('CommandPreparedStatementQuery');
export const CommandPreparedStatementUpdate = message<PreparedHandle>('CommandPreparedStatementUpdate');
export const DoPutPreparedStatementResult = message<PreparedHandle>('DoPutPreparedStatementResult');
/** `info` is an encoded FlightInfo, and `result` a `CancelStatus`. */
export const ActionCancelQueryRequest = message<{ info: Uint8Array }>('ActionCancelQueryRequest');
export const ActionCancelQueryResult = message<{ result: number }>('ActionCancelQueryResult');

export const CommandGetSqlInfo = message<{ info: readonly number[] }>('CommandGetSqlInfo');
export const CommandGetXdbcTypeInfo = message<{ dataType?: number }>('CommandGetXdbcTypeInfo');
export const CommandGetCatalogs = message<NoFields>('CommandGetCatalogs');
export const CommandGetDbSchemas = message<SchemaFilter>('CommandGetDbSchemas');
export const CommandGetTables = message<TableFilter>('CommandGetTables');
export const CommandGetTableTypes = message<NoFields>('CommandGetTableTypes');
export const CommandGetPrimaryKeys = message<TableReference>('CommandGetPrimaryKeys');
export const CommandGetExportedKeys = message<TableReference>('CommandGetExportedKeys');
export const CommandGetImportedKeys = message<TableReference>('CommandGetImportedKeys');
export const CommandGetCrossReference = message<CrossReference>('CommandGetCrossReference');
