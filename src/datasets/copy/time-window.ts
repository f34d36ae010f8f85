import type { Engine } from '../../contracts/engine.ts';
import type { Filter, Table } from '../../contracts/table.ts';
import { relationOf } from '../../query/execute/federated/staging.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { DAY, type TimeColumn } from './time-column.ts';

/** The rows from some time on. */
export interface TimeWindow {
  readonly time: TimeColumn;
  readonly since: bigint;
  /** Rows without a time belong to it too. */
  readonly withNulls: boolean;
  /** Lets the source skip whole partitions. */
  readonly partition?: TimeColumn | undefined;
}

export function windowCondition({ time, since, withNulls }: TimeWindow): string {
  const recent = time.compare('>=', since);
  return withNulls ? `(${recent} OR ${quoteIdentifier(time.field.name)} IS NULL)` : `coalesce(${recent}, false)`;
}

function windowFilters({ time, since, withNulls, partition }: TimeWindow): Filter[] {
  const orNull = (column: TimeColumn, filter: Filter | undefined): Filter | undefined =>
    filter && { kind: 'or', filters: [filter, { kind: 'isNull', column: column.field.name }] };
  const recent = time.filter('>=', since);
  return [
    withNulls ? orNull(time, recent) : recent,
    // A partition is named for the start of its day, in any time zone.
    partition && orNull(partition, partition.filter('>=', since - 2n * DAY)),
  ].filter((filter) => filter !== undefined);
}

/** The table with only the window's rows. */
export function narrowed(engine: Engine, table: Table, window: TimeWindow | undefined): Table {
  if (!window) return table;
  const { time, since, withNulls } = window;
  return {
    schema: table.schema,
    async scan(request, signal) {
      const fields = table.schema.filter(({ name }) => name === time.field.name || request.columns.includes(name));
      const filters = [...request.filters, ...windowFilters(window)];
      const scan = await table.scan({ columns: fields.map(({ name }) => name), filters }, signal);
      const rows = await relationOf(engine, scan, fields, signal);
      // Two plain conditions let the engine skip row groups, which one with OR does not.
      const conditions = [
        time.compare('>=', since),
        ...(withNulls ? [`${quoteIdentifier(time.field.name)} IS NULL`] : []),
      ];
      const sql = conditions.map((condition) => `SELECT * FROM ${rows.sql} WHERE ${condition}`).join(' UNION ALL ');
      return { kind: 'relation', sql: `(${sql})`, release: () => rows.release?.() };
    },
  };
}
