import type { ParamSpecs, ParamValues } from '../../src/contracts/params.ts';

export const SSL_MODES = ['required', 'verify_identity', 'verify_ca', 'preferred', 'disabled'] as const;

export const mysqlParams = {
  mysql_connection_string: {
    description: 'A URL such as mysql://user:password@host:3306/database. Other parameters fill its gaps.',
    type: 'string',
    secret: true,
  },
  mysql_host: { description: 'The server. By default localhost.', type: 'string' },
  mysql_tcp_port: { description: 'Its port. By default 3306.', type: 'integer', aliases: ['mysql_port'] },
  mysql_db: { description: 'The database of tables that are named without one.', type: 'string' },
  mysql_user: { description: 'The user to log in as.', type: 'string' },
  mysql_pass: { description: "The user's password.", type: 'string', secret: true },
  mysql_sslmode: {
    description:
      "'required', the default, verifies the certificate and its host name, and 'verify_ca' only the certificate. 'preferred' encrypts if it can.",
    type: SSL_MODES,
  },
  mysql_sslrootcert: { description: "A PEM file of the issuers to trust, in place of Node's own.", type: 'string' },
  mysql_time_zone: {
    description: "The zone that TIMESTAMP values are shown in: an offset, a name, 'system' or 'local_system'.",
    type: 'string',
    default: '+00:00',
  },
  mysql_pool_min: { description: 'How many connections stay open when idle.', type: 'integer', default: '1' },
  mysql_pool_max: { description: 'How many statements run at once.', type: 'integer', default: '5' },
  mysql_zero_date_behavior: {
    description: 'Whether 0000-00-00 is read as NULL or fails the query.',
    type: ['null', 'error'],
    default: 'null',
  },
  mysql_replication_server_id: {
    description: "The runtime's server_id as a replica, which no other may have. By default a random one.",
    type: 'integer',
    keepsCopy: true,
  },
  mysql_replication_initial_snapshot: {
    description: "'auto' loads a followed table when its copy cannot resume, and 'always' at every start.",
    type: ['auto', 'always'],
    default: 'auto',
    keepsCopy: true,
  },
  mysql_replication_invalid_checkpoint_behavior: {
    description: "When the log no longer has a copy's position, 'restart' loads the table again, and 'error' stops.",
    type: ['restart', 'error'],
    default: 'restart',
    keepsCopy: true,
  },
  mysql_replication_checkpoint_interval: {
    description: 'The position is stored with the rows, in every commit.',
    type: 'string',
    unsupported: 'warning',
    keepsCopy: true,
  },
  mysql_replication_bootstrap_batch_size: {
    description: 'A table is loaded in batches of a fixed number of bytes.',
    type: 'string',
    unsupported: 'warning',
    keepsCopy: true,
  },
  mysql_replication_ready_lag: {
    description: 'A dataset is ready once it has a whole copy. /v1/datasets shows its lag.',
    type: 'string',
    unsupported: 'warning',
    keepsCopy: true,
  },
} as const satisfies ParamSpecs;

export type MySqlParams = ParamValues<typeof mysqlParams>;
