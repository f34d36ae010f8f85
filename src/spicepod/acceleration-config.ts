import { toCachingConfig } from './caching-config.ts';
import type { AccelerationConfig, RetentionConfig } from './config.ts';
import { toKeysConfig, toPartitionBy } from './keys-config.ts';
import { locator, placeOf, writtenAt } from './places.ts';
import type { Place, Problems } from './problems.ts';
import { quoteValue } from './scalars.ts';
import type { Acceleration } from './schema/data.ts';
import { toDatasetSnapshots } from './snapshots-config.ts';

const SNAPSHOT_POLL_INTERVAL = 60_000;

async function isCron(pattern: string): Promise<boolean> {
  const { Cron } = await import('croner');
  try {
    // With a colon, the library would take it for a date to run once at.
    return !pattern.includes(':') && pattern.trim() !== '' && new Cron(pattern).nextRun() !== null;
  } catch {
    return false;
  }
}

export async function checkCron(cron: string, key: string, at: Place, problems: Problems): Promise<void> {
  if (await isCron(cron)) return;
  problems.error(
    at,
    `'${key}' must be a cron schedule that comes due, such as '0 */6 * * *', not ${quoteValue(cron)}.`,
  );
}

async function checkSchedule(settings: Acceleration, problems: Problems): Promise<void> {
  const cron = settings.refresh_cron;
  if (cron === undefined) return;
  const at = placeOf(settings, 'refresh_cron');
  if (writtenAt(settings, 'refresh_check_interval')) {
    problems.error(at, "Set either 'refresh_cron' or 'refresh_check_interval', not both.");
  }
  await checkCron(cron, 'refresh_cron', at, problems);
}

function jitterMax(settings: Acceleration, problems: Problems): number {
  const { refresh_jitter_enabled: enabled, refresh_jitter_max: max, refresh_check_interval: interval } = settings;
  const warn = (key: string, missing: string): void =>
    problems.warn(placeOf(settings, key), `'${key}' has no effect without ${missing}.`);
  if (!enabled) {
    if (max !== undefined) warn('refresh_jitter_max', "'refresh_jitter_enabled: true'");
    return 0;
  }
  if ((max ?? interval) === undefined)
    warn('refresh_jitter_enabled', "'refresh_jitter_max' or 'refresh_check_interval'");
  return max ?? Math.round((interval ?? 0) / 10);
}

function toRetention(settings: Acceleration, problems: Problems): RetentionConfig | undefined {
  const { retention_check_interval: checkInterval, retention_period: period, retention_sql: sql } = settings;
  if (!settings.retention_check_enabled) {
    for (const key of ['retention_check_interval', 'retention_period', 'retention_sql']) {
      const at = writtenAt(settings, key);
      if (at) problems.warn(at, `'${key}' has no effect without 'retention_check_enabled: true'.`);
    }
    return undefined;
  }
  if (checkInterval !== undefined && (period ?? sql) !== undefined) return { checkInterval, period, sql };
  const needed = "'retention_check_interval', and 'retention_period' or 'retention_sql'";
  return problems.error(placeOf(settings, 'retention_check_enabled'), `Retention needs ${needed}.`);
}

export async function toAccelerationConfig(settings: Acceleration, problems: Problems): Promise<AccelerationConfig> {
  await checkSchedule(settings, problems);
  if (!settings.refresh_retry_enabled && settings.refresh_retry_max_attempts !== undefined) {
    const message = "'refresh_retry_max_attempts' has no effect while 'refresh_retry_enabled' is false.";
    problems.warn(placeOf(settings, 'refresh_retry_max_attempts'), message);
  }
  const { caching, engineParams } = toCachingConfig(settings, problems);
  const pollsByDefault = settings.refresh_mode === 'snapshot' && settings.refresh_cron === undefined;
  const mode = settings.mode === 'memory' ? 'memory' : 'file';
  return {
    // Spice's default engine can keep files, which arrow cannot.
    engine: settings.engine ?? (mode === 'memory' ? 'arrow' : 'duckdb'),
    mode,
    startFresh: settings.mode === 'file_create',
    params: { values: engineParams, locate: locator(settings, 'params') },
    onZeroResults: settings.on_zero_results,
    ...toKeysConfig(settings, problems),
    partitionBy: toPartitionBy(settings, problems),
    retention: toRetention(settings, problems),
    caching,
    snapshots: toDatasetSnapshots(settings, problems),
    refresh: {
      mode: writtenAt(settings, 'refresh_mode') && settings.refresh_mode,
      dataWindow: settings.refresh_data_window,
      appendOverlap: settings.refresh_append_overlap,
      checkInterval: settings.refresh_check_interval ?? (pollsByDefault ? SNAPSHOT_POLL_INTERVAL : undefined),
      cron: settings.refresh_cron,
      sql: settings.refresh_sql,
      onStartup: settings.refresh_on_startup,
      retryEnabled: settings.refresh_retry_enabled,
      retryMaxAttempts: settings.refresh_retry_max_attempts,
      stallTimeout: settings.refresh_stall_timeout,
      jitterMax: jitterMax(settings, problems),
    },
  };
}
