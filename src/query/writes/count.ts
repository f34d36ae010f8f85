import type { ResultFormat } from '../../contracts/format.ts';
import { type Schema, UINT64 } from '../../contracts/types.ts';
import { batchFromRows } from '../../encoding/cells.ts';
import type { Answer } from '../request.ts';

export const COUNT_SCHEMA: Schema = [{ name: 'count', type: UINT64 }];

/** What a write answers. */
export function countAnswer(count: number, format: ResultFormat): Answer {
  const encoder = format.createEncoder(COUNT_SCHEMA);
  const parts = [...encoder.push(batchFromRows(COUNT_SCHEMA, [[count]])), ...encoder.finish()];
  return { schema: COUNT_SCHEMA, cacheStatus: undefined, parts };
}
