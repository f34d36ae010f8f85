import { REFRESH_MODES } from '../../contracts/connector.ts';
import { parseDuration } from '../../spicepod/units.ts';
import { stringMember } from '../../util/members.ts';
import type { Backend, RefreshOverrides } from '../backend.ts';
import { parseJsonObject } from './body.ts';
import { badRequest } from './errors.ts';
import type { Routes } from './routes.ts';

const optionalJson = (text: string, keys: readonly string[]): Record<string, unknown> =>
  text.trim() === '' ? {} : parseJsonObject(text, keys);

function overridesOf(body: Record<string, unknown>): RefreshOverrides {
  const asked = stringMember(body, 'refresh_mode');
  const mode = REFRESH_MODES.find((known) => known === asked);
  if (asked !== undefined && !mode) throw badRequest(`refresh_mode must be one of ${REFRESH_MODES.join(', ')}.`);
  const jitter = stringMember(body, 'refresh_jitter_max');
  const jitterMax = jitter === undefined ? undefined : parseDuration(jitter);
  if (jitter !== undefined && jitterMax === undefined) {
    throw badRequest('refresh_jitter_max must be a duration, such as 10s.');
  }
  return { sql: stringMember(body, 'refresh_sql'), mode, jitterMax };
}

/** The routes that start a refresh, change its SQL and list its snapshots. */
export function addAccelerationRoutes(routes: Routes, backend: Backend): void {
  const path = '/v1/datasets/:name/acceleration';
  routes.add(
    { route: `POST ${path}/refresh`, access: 'write', body: 'Refresh', status: 201, summary: 'Starts a refresh' },
    async ({ params: { name = '' }, text, origin }) => {
      const body = optionalJson(await text(), ['refresh_sql', 'refresh_mode', 'refresh_jitter_max']);
      await backend.refresh(name, { ...overridesOf(body), trace: origin.trace });
      return { message: `Dataset refresh triggered for ${name}.` };
    },
  );

  routes.add(
    { route: `PATCH ${path}`, access: 'write', body: 'Acceleration', summary: 'Changes refresh_sql until a restart' },
    async ({ params: { name = '' }, text }) => {
      const sql = stringMember(optionalJson(await text(), ['refresh_sql']), 'refresh_sql');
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
