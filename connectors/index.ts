import type { Connector } from '../src/contracts/connector.ts';

/** Connectors by their `from:` prefix. Each is imported only when a spicepod names it. */
export const connectors: Record<string, () => Promise<Connector>> = {
  abfs: async () => (await import('./abfs/connector.ts')).abfsConnector,
  abfss: async () => (await import('./abfs/connector.ts')).abfsConnector,
  clickhouse: async () => (await import('./clickhouse/connector.ts')).clickHouseConnector,
  databricks: async () => (await import('./unity/connector.ts')).databricksConnector,
  debezium: async () => (await import('./debezium/connector.ts')).debeziumConnector,
  delta_lake: async () => (await import('./delta/connector.ts')).deltaConnector,
  dremio: async () => (await import('./dremio/connector.ts')).dremioConnector,
  duckdb: async () => (await import('./duckdb/connector.ts')).duckdbConnector,
  dynamodb: async () => (await import('./dynamodb/connector.ts')).dynamoConnector,
  file: async () => (await import('./file/connector.ts')).fileConnector,
  flightsql: async () => (await import('./flightsql/connector.ts')).flightSqlConnector,
  ftp: async () => (await import('./ftp/connector.ts')).ftpConnector,
  gcs: async () => (await import('./gcs/connector.ts')).gcsConnector,
  github: async () => (await import('./github/connector.ts')).githubConnector,
  glue: async () => (await import('./glue/connector.ts')).glueConnector,
  graphql: async () => (await import('./graphql/connector.ts')).graphqlConnector,
  gs: async () => (await import('./gcs/connector.ts')).gcsConnector,
  http: async () => (await import('./http/connector.ts')).httpConnector,
  https: async () => (await import('./http/connector.ts')).httpConnector,
  hudi: async () => (await import('./hudi/connector.ts')).hudiConnector,
  iceberg: async () => (await import('./iceberg/connector.ts')).icebergConnector,
  imap: async () => (await import('./imap/connector.ts')).imapConnector,
  kafka: async () => (await import('./kafka/connector.ts')).kafkaConnector,
  localpod: async () => (await import('./localpod/connector.ts')).localpodConnector,
  memory: async () => (await import('./memory/connector.ts')).memoryConnector,
  mongodb: async () => (await import('./mongodb/connector.ts')).mongoConnector,
  mysql: async () => (await import('./mysql/connector.ts')).mysqlConnector,
  odbc: async () => (await import('./odbc/connector.ts')).odbcConnector,
  postgres: async () => (await import('./postgres/connector.ts')).postgresConnector,
  s3: async () => (await import('./s3/connector.ts')).s3Connector,
  scylladb: async () => (await import('./scylladb/connector.ts')).scyllaConnector,
  sftp: async () => (await import('./sftp/connector.ts')).sftpConnector,
  snowflake: async () => (await import('./snowflake/connector.ts')).snowflakeConnector,
  spark: async () => (await import('./spark/connector.ts')).sparkConnector,
  'spice.ai': async () => (await import('./spiceai/connector.ts')).spiceAiConnector,
  sqlite: async () => (await import('./sqlite/connector.ts')).sqliteConnector,
  unity_catalog: async () => (await import('./unity/connector.ts')).unityConnector,
};

const MOUNT = 'Mount the share, and read it with the file connector.';

/** Spice's connectors that are not here, each with what to do instead. */
export const missingConnectors: Readonly<Record<string, string>> = {
  bigquery: 'Export its tables to Cloud Storage, or use odbc.',
  mssql: "Use odbc, with SQL Server's driver.",
  nfs: MOUNT,
  oracle: "Use odbc, with Oracle's driver.",
  sharepoint: 'Synchronise its documents to a folder, and read that with the file connector.',
  smb: MOUNT,
};
