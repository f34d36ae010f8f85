import { parseDuration } from '../../spicepod/units.ts';
import type { Backend, RefreshOverrides } from '../backend.ts';
import { BODIES } from './bodies.ts';
import { parseJsonBody } from './body.ts';
import { badRequest } from './errors.ts';
import type { Routes } from './routes.ts';

function overridesOf(text: string): RefreshOverrides {
  const {
    refresh_sql: sql,
    refresh_mode: mode,
    refresh_jitter_max: jitter,
  } = parseJsonBody(BODIES.Refresh, text.trim() || '{}');
  const jitterMax = jitter === undefined ? undefined : parseDuration(jitter);
  if (jitter !== undefined && jitterMax === undefined) {
    throw badRequest('refresh_jitter_max must be a duration, such as 10s.');
  }
  return { sql, mode, jitterMax };
}

/** The routes that start a refresh, change its SQL and list its snapshots. */
export function addAccelerationRoutes(routes: Routes, backend: Backend): void {
  const path = '/v1/datasets/:name/acceleration';
  routes.add(
    { route: `POST ${path}/refresh`, access: 'write', body: 'Refresh', status: 201, summary: 'Starts a refresh' },
    async ({ params: { name = '' }, text, origin }) => {
      await backend.refresh(name, { ...overridesOf(await text()), trace: origin.trace });
      return { message: `Dataset refresh triggered for ${name}.` };
    },
  );

  routes.add(
    { route: `PATCH ${path}`, access: 'write', body: 'Acceleration', summary: 'Changes refresh_sql until a restart' },
    async ({ params: { name = '' }, text }) => {
      const sql = parseJsonBody(BODIES.Acceleration, (await text()).trim() || '{}').refresh_sql;
      if (sql === undefined) throw badRequest('Nothing to change. Send {"refresh_sql": "SELECT ..."}.');
      await backend.setRefreshSql(name, sql);
      return undefined;
    },
  );

  routes.add(
    { route: `GET ${path}/snapshots`, summary: 'Lists the latest snapshots' },
    async ({ params: { name = '' } }) => {
      const snapshots = (await backend.snapshots(name)).map(({ id, refreshedAt, bytes, sha256, rowCount }) => ({
        snapshot_id: id,
        timestamp_ms: refreshedAt,
        size_bytes: bytes,
        checksum: sha256,
        checksum_algorithm: 'SHA256',
        row_count: rowCount,
      }));
      return { dataset_name: name, snapshots };
    },
  );
}
