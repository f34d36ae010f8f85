import type { Engine } from '../../../contracts/engine.ts';
import type { ScanRequest, Table } from '../../../contracts/table.ts';
import { engineWhere } from '../../../sql/print/engine-filter.ts';
import { relationOf, requestedFields } from './staging.ts';

/** `on_zero_results: use_source`: a scan that finds no row in the acceleration goes to the source. */
export function withSourceFallback(engine: Engine, accelerated: Table, source: () => Promise<Table>): Table {
  const { schema } = accelerated;
  return {
    schema,
    async scan(request: ScanRequest, signal) {
      const scan = await accelerated.scan(request, signal);
      const relation = await relationOf(engine, scan, requestedFields(schema, request), signal);
      let found = false;
      try {
        const probe = `SELECT 1 FROM ${relation.sql}${engineWhere(request.filters)} LIMIT 1`;
        found = (await engine.rows(probe, { signal })).length > 0;
      } finally {
        if (!found) relation.release?.();
      }
      return found ? { ...relation, kind: 'relation' } : (await source()).scan(request, signal);
    },
  };
}
