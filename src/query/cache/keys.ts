import { createHash } from 'node:crypto';
import { SpiceError } from '../../contracts/errors.ts';
import type { QueryRequest } from '../request.ts';

/*
 * Short SQL without parameters is its own key, which costs a hit nothing to build. Every other key
 * starts with NUL and a letter for its kind, so no two kinds can collide.
 */

const LONGEST_PLAIN_KEY = 1024;
const LONGEST_PLAIN_PLAN = 128;
const CLIENT_KEY = /^[\w-]{1,128}$/;

// UTF-8 would give all unpaired surrogates the same bytes.
const digest = (text: string): string => createHash('sha256').update(text, 'utf16le').digest('base64');

/** The key that the request's text gives, with no parse. */
export const requestKey = (request: QueryRequest, scope: string): string =>
  scoped(request.dialect ? `\0l${request.dialect}\0${textKey(request)}` : textKey(request), scope);

const scoped = (key: string, scope: string): string => (scope ? `\0u${scope}\0${key}` : key);

function textKey({ sql, parameters, cacheKey }: QueryRequest): string {
  if (cacheKey) {
    if (CLIENT_KEY.test(cacheKey)) return `\0c${cacheKey}`;
    throw new SpiceError('invalid_query', "Spice-Cache-Key takes up to 128 letters, digits, '_' and '-'.");
  }
  if (!parameters?.size && sql.length <= LONGEST_PLAIN_KEY && sql.charCodeAt(0) !== 0) return sql;
  const text = JSON.stringify([sql, ...(parameters ?? [])]);
  return text.length <= LONGEST_PLAIN_KEY ? `\0t${text}` : `\0d${digest(text)}`;
}

export const planKey = (plan: string, scope: string): string =>
  scoped(plan.length <= LONGEST_PLAIN_PLAN ? `\0s${plan}` : `\0p${digest(plan)}`, scope);
