import type { ResultFormat } from '../../contracts/format.ts';
import { arrowStreamFormat } from '../../encoding/arrow/stream-format.ts';
import { csvFormat } from '../../encoding/csv.ts';
import { envelopeFormat, jsonFormat } from '../../encoding/json.ts';
import { tableFormat } from '../../encoding/text-table.ts';
import type { CacheStatus } from '../../query/request.ts';
import type { ResultsCacheConfig } from '../../spicepod/config.ts';
import { PLAIN_TEXT } from './errors.ts';

/** A result format with its response headers, made once, as alternating names and values. */
export interface Representation {
  readonly format: ResultFormat;
  readonly headers: Readonly<Record<CacheStatus | 'uncached', readonly string[]>>;
}

const ENVELOPE = 'application/vnd.spiceai.sql.v1+json';
const ARROW = 'application/vnd.apache.arrow.stream';

export const RESULT_TYPES = ['application/json', ENVELOPE, ARROW, 'text/csv', 'text/plain'];

function represent(format: ResultFormat, contentType: string, cache: ResultsCacheConfig): Representation {
  const seconds = (milliseconds: number): number => Math.floor(milliseconds / 1000);
  const uncached = ['content-type', contentType];
  const cached = (status: CacheStatus, legacyStatus?: string): string[] => {
    const headers = [...uncached, 'results-cache-status', status];
    if (legacyStatus) headers.push('x-cache', `${legacyStatus} from spiceai`);
    if (cache.staleWhileRevalidateTtl > 0) {
      const maxAge = status === 'STALE' ? 0 : seconds(cache.itemTtl);
      headers.push(
        'cache-control',
        `max-age=${maxAge}, stale-while-revalidate=${seconds(cache.staleWhileRevalidateTtl)}`,
      );
    }
    return headers;
  };
  return {
    format,
    headers: {
      uncached,
      HIT: cached('HIT', 'Hit'),
      STALE: cached('STALE', 'Hit'),
      MISS: cached('MISS', 'Miss'),
      BYPASS: cached('BYPASS'),
    },
  };
}

/** Gives a function from an Accept header to the first type in it that is known, or else to JSON. */
export function negotiator(cache: ResultsCacheConfig): (accept: string | undefined) => Representation {
  const json = represent(jsonFormat, 'application/json', cache);
  const byMediaType = new Map([
    ['application/json', json],
    [ENVELOPE, represent(envelopeFormat, ENVELOPE, cache)],
    [ARROW, represent(arrowStreamFormat, ARROW, cache)],
    ['text/csv', represent(csvFormat, 'text/csv; charset=utf-8', cache)],
    ['text/plain', represent(tableFormat, PLAIN_TEXT, cache)],
  ]);
  const firstKnown = (accept: string): Representation => {
    for (const range of accept.toLowerCase().split(',')) {
      const known = byMediaType.get(range.split(';', 1).join().trim());
      if (known && !/;\s*q=0(\.0*)?\s*(;|$)/.test(range)) return known;
    }
    return json;
  };
  return (accept) => (!accept || accept === '*/*' ? json : (byMediaType.get(accept) ?? firstKnown(accept)));
}
