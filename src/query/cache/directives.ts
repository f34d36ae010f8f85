import { SpiceError } from '../../contracts/errors.ts';

/** What a request's `Cache-Control` header asks for. Times are milliseconds. */
export interface Directives {
  readonly noCache: boolean;
  readonly onlyIfCached: boolean;
  /** How long an entry must still stay fresh. Negative when a stale one will do. */
  readonly minFresh: number;
}

const NONE: Directives = { noCache: false, onlyIfCached: false, minFresh: Number.NEGATIVE_INFINITY };

function milliseconds(name: string, value: string | undefined): number {
  const seconds = /^(?:(\d+)|"(\d+)")$/.exec(value ?? '');
  if (seconds) return Number(seconds[1] ?? seconds[2]) * 1000;
  throw new SpiceError('invalid_query', `Cache-Control: ${name} takes a whole number of seconds, as in ${name}=5.`);
}

/** Other directives are passed over, as HTTP requires of a cache. Where two conflict, the stricter holds. */
export function parseDirectives(header: string | undefined): Directives {
  if (!header) return NONE;
  let { noCache, onlyIfCached, minFresh } = NONE;
  for (const directive of header.toLowerCase().split(',')) {
    const [name, value] = directive.split('=', 2).map((text) => text.trim());
    if (name === 'no-cache') noCache = true;
    else if (name === 'only-if-cached') onlyIfCached = true;
    else if (name === 'min-fresh') minFresh = Math.max(minFresh, milliseconds(name, value));
    else if (name === 'max-stale' && value !== undefined) minFresh = Math.max(minFresh, -milliseconds(name, value));
  }
  return { noCache, onlyIfCached, minFresh };
}
