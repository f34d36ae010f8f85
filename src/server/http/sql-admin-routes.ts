import { SpiceError } from '../../contracts/errors.ts';
import type { Backend } from '../backend.ts';
import { badRequest } from './errors.ts';
import type { Routes } from './routes.ts';

const PREVIEW_LENGTH = 100;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

export const previewOf = (sql: string): string =>
  sql.length > PREVIEW_LENGTH ? `${sql.slice(0, PREVIEW_LENGTH - 3)}...` : sql;

/** The statements that are running now, on any protocol and under any key. */
export function addSqlAdminRoutes(routes: Routes, { active, telemetry }: Backend): void {
  routes.add({ route: 'GET /v1/sql/active', access: 'write', summary: 'Lists the running statements' }, () => {
    const queries = active.list().map(({ id, origin, sql, startedAt }) => ({
      query_id: id,
      protocol: origin.protocol,
      sql_preview: previewOf(telemetry.redact(sql)),
      started_at_ms: startedAt,
    }));
    return { queries, total_count: queries.length };
  });

  routes.add(
    { route: 'POST /v1/sql/:id/cancel', access: 'write', summary: 'Cancels a running statement' },
    ({ params }) => {
      const id = (params.id ?? '').toLowerCase();
      if (!UUID.test(id)) throw badRequest('A query id is a UUID. GET /v1/sql/active lists them.');
      if (!active.cancel(id)) throw new SpiceError('not_found', `No query ${id} is running. It may have ended.`);
      return { query_id: id, status: 'cancelled' };
    },
  );
}
