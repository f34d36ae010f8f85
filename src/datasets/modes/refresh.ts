import type { RefreshMode } from '../../contracts/connector.ts';
import type { TypedRelation } from '../../contracts/engine.ts';
import { SpiceError } from '../../contracts/errors.ts';
import type { Table } from '../../contracts/table.ts';
import type { Schema } from '../../contracts/types.ts';
import type { AccelerationConfig, DatasetConfig } from '../../spicepod/config.ts';
import { reshaped, sameSchema } from '../../sql/relations.ts';
import { spanOfSignal } from '../../telemetry/tasks.ts';
import type { StallGuard } from '../../util/stall.ts';
import type { LocalCopy, Stamp } from '../copy/local-copy.ts';
import type { Position } from '../copy/position.ts';
import { nextSchema } from '../copy/schema-change.ts';
import { nanoseconds, TimeColumn } from '../copy/time-column.ts';
import { narrowed, type TimeWindow } from '../copy/time-window.ts';
import type { Workspace } from '../copy/workspace.ts';
import type { SourceReader } from '../source-reader.ts';

export interface RefreshSetting {
  readonly dataset: DatasetConfig;
  readonly acceleration: AccelerationConfig;
  readonly reader: SourceReader;
  readonly stalls: StallGuard;
  readonly copy: LocalCopy;
  readonly source: Table;
  readonly mode: RefreshMode;
  /** Everything is loaded anew, whatever the mode. */
  readonly reloads: boolean;
  readonly sql: string | undefined;
  readonly definition: string;
  /** The stored rows were chosen by other settings, so neither they nor their schema bind this refresh. */
  readonly unrelated: boolean;
}

/** What the modes have in common: one attempt's source, the schema that the copy takes, and how rows are read. */
export interface Refresh extends RefreshSetting {
  readonly schema: Schema;
  /** The stored rows are kept and added to. */
  readonly continues: boolean;
  /** The stored rows are kept, but must first be given `schema`. */
  readonly migrates: boolean;
  /** Some of the source's rows or columns are left out of the copy. */
  readonly partial: boolean;
  /** The rows of a table with the source's schema that belong in the copy, from a time on if one is given. */
  read(work: Workspace, table: Table, since?: bigint): Promise<TypedRelation>;
  /** The same window over the copy's own columns. */
  windowOver(schema: Schema, since: bigint | undefined): TimeWindow | undefined;
  stamp(position: Position): Stamp;
}

export async function planRefresh(setting: RefreshSetting): Promise<Refresh> {
  const { dataset, acceleration, reader, copy, source, mode, sql, definition } = setting;
  const incoming = await reader.schemaOf(dataset.name, source, sql);
  if (mode !== 'full' && sql !== undefined && !(await reader.isRowByRow(dataset.name, sql))) {
    const fix = 'Put joins, aggregates, DISTINCT and LIMIT in a view.';
    throw new SpiceError(
      'invalid_query',
      `With refresh_mode ${mode}, refresh_sql can only pick rows and compute columns. ${fix}`,
    );
  }
  const held = setting.unrelated ? undefined : copy.sourceColumns;
  // Nobody has seen the columns of an unfinished first load, so it starts again with other ones.
  const stored = held && copy.position.loading && !sameSchema(held, incoming) ? undefined : held;
  const schema = stored ? nextSchema(dataset.onSchemaChange, stored, incoming) : incoming;
  const changed = schema !== stored;
  const continues =
    !setting.reloads && stored !== undefined && !(changed && dataset.onSchemaChange === 'drop_and_recreate');
  const { dataWindow } = acceleration.refresh;
  const sourceSchema = sameSchema(source.schema, schema) ? undefined : source.schema;

  function windowOver(columns: Schema, since: bigint | undefined): TimeWindow | undefined {
    const oldest = dataWindow === undefined ? undefined : nanoseconds(Date.now() - dataWindow);
    const start = since === undefined || (oldest !== undefined && oldest > since) ? oldest : since;
    if (start === undefined || !dataset.time) return undefined;
    return { time: new TimeColumn(dataset.time, columns), since: start, withNulls: oldest === undefined };
  }

  return {
    ...setting,
    schema,
    continues,
    migrates: continues && changed,
    partial: sql !== undefined || dataWindow !== undefined || acceleration.retention !== undefined,
    windowOver,
    async read(work, table, since) {
      const window = windowOver(table.schema, since);
      const partition =
        window && dataset.timePartition && new TimeColumn(dataset.timePartition, table.schema, 'time_partition');
      const chosen = narrowed(work.engine, table, window && { ...window, partition });
      return setting.stalls.run(work.signal, async (signal) => {
        const span = spanOfSignal.get(work.signal);
        if (span) spanOfSignal.set(signal, span);
        const rows = await reader.read(dataset.name, chosen, sql, signal);
        return reshaped({ ...work.own(rows, rows.schema), rowCount: rows.rowCount }, schema);
      });
    },
    stamp: (position) => ({ definition, refreshedAt: new Date(), position: { ...position, sourceSchema } }),
  };
}
