// The JSON of asynchronous queries, which HTTP and Flight share.

import { type ErrorKind, SpiceError } from '../../contracts/errors.ts';
import { arrowTypeName } from '../../contracts/types.ts';
import type { Job, JobRequest } from '../../query/jobs/jobs.ts';
import { SQL_STATES } from '../sql-states.ts';
import { BODIES } from './bodies.ts';
import { badRequest } from './errors.ts';
import { parseSqlBody } from './sql-body.ts';

const ERROR_CODES: Partial<Record<ErrorKind, string>> = {
  invalid_query: 'QUERY_PLANNING_FAILED',
  timeout: 'TIMEOUT',
  not_found: 'NOT_FOUND',
  internal: 'INTERNAL',
};

export function parseJobBody(text: string): JobRequest {
  const { sql, parameters, body } = parseSqlBody(BODIES.AsyncQuery, text);
  return { sql, parameters, timeout: body.timeout_seconds && body.timeout_seconds * 1000, maxBytes: body.maximum_size };
}

export const jobError = ({ error }: Job) =>
  error && {
    error_code: ERROR_CODES[error.kind] ?? 'EXECUTION_FAILED',
    message: error.message,
    sql_state: SQL_STATES[error.kind],
  };

export const manifestOf = ({ result: { schema, rowCount, chunks } }: Job) => ({
  format: 'ARROW_IPC',
  schema: {
    column_count: schema.length,
    columns: schema.map(({ name, type }, position) => ({
      name,
      type_name: arrowTypeName(type),
      nullable: true,
      position,
    })),
  },
  total_row_count: rowCount,
  total_chunk_count: chunks.length,
});

export function chunkIndex({ result: { chunks } }: Job, text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw badRequest("A chunk's index is a whole number from 0.");
  if (Number(text) < chunks.length) return Number(text);
  throw new SpiceError('not_found', `The result has no chunk ${text}. Its last is ${chunks.length - 1}.`);
}
