import type { ErrorKind } from '../contracts/errors.ts';

/** Each kind of failure as the SQLSTATE that Postgres uses for its like. */
export const SQL_STATES: Record<ErrorKind, string> = {
  configuration: 'F0000',
  invalid_query: '42000',
  read_only: '25006',
  unauthenticated: '28P01',
  overloaded: '53000',
  not_found: '42704',
  not_ready: '55000',
  source: 'HV000',
  cancelled: '57014',
  timeout: '57014',
  out_of_memory: '53200',
  encoding: '22000',
  internal: 'XX000',
};
