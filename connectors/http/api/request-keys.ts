import picomatch from 'picomatch';
import { SpiceError } from '../../../src/contracts/errors.ts';
import type { RequestKey } from '../../../src/contracts/requests.ts';
import type { Filter } from '../../../src/contracts/table.ts';
import type { HttpParams } from '../params.ts';

export const KEY_COLUMNS = ['request_path', 'request_query', 'request_body'] as const;
const MAX_REQUESTS = 1000;
const MAX_PATH_LENGTH = 1024;

/** One way to satisfy some filters: a value for each key column that they fix. */
type Choice = readonly (string | undefined)[];

const invalid = (message: string): SpiceError => new SpiceError('invalid_query', message);

function bounded<Item>(items: Item[]): Item[] {
  if (items.length <= MAX_REQUESTS) return items;
  throw invalid(`The query asks for more than the limit of ${MAX_REQUESTS} requests. Split it.`);
}

function combine(a: Choice, b: Choice): Choice[] {
  const clash = a.some((value, at) => value !== undefined && b[at] !== undefined && value !== b[at]);
  return clash ? [] : [KEY_COLUMNS.map((_, at) => a[at] ?? b[at])];
}

function choicesOf(filter: Filter): Choice[] {
  if ('filters' in filter) {
    const each = filter.filters.map(choicesOf);
    if (filter.kind === 'or')
      return each.some((choices) => choices.some((choice) => choice.length > 0)) ? bounded(each.flat()) : [[]];
    return each.reduce(
      (all, next) => bounded(all.flatMap((a) => next.flatMap((b) => (b.length > 0 ? combine(a, b) : [a])))),
      [[]],
    );
  }
  const values =
    filter.kind === 'in'
      ? filter.values
      : filter.kind === 'compare' && filter.operator === '='
        ? [filter.value]
        : undefined;
  if (!values || !KEY_COLUMNS.some((column) => column === filter.column)) return [[]];
  return bounded(values.map(({ text }) => KEY_COLUMNS.map((column) => (column === filter.column ? text : undefined))));
}

/** The path as a server may take it. It is decoded until it is plain, so that no encoding hides a `..`. */
function decoded(path: string): string {
  const next = path.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  return next === path ? path : decoded(next);
}

/** Turns a scan's filters into requests, and refuses those that the spicepod does not allow. */
export class RequestKeys {
  readonly #params: HttpParams;
  readonly #patterns: string[];
  readonly #isAllowed: (path: string) => boolean;

  constructor(params: HttpParams) {
    this.#params = params;
    this.#patterns = (params.allowed_request_paths ?? '')
      .split(/,(?![^{]*\})/)
      .map((pattern) => pattern.trim())
      .filter(Boolean);
    const wrong = this.#patterns.find((pattern) => !pattern.startsWith('/'));
    if (wrong)
      throw new SpiceError(
        'configuration',
        `Each of allowed_request_paths must start with '/', and '${wrong}' does not.`,
      );
    this.#isAllowed = picomatch(this.#patterns, { dot: true, nonegate: true, noextglob: true });
  }

  of(filters: readonly Filter[]): RequestKey[] {
    const keys = choicesOf({ kind: 'and', filters }).map((choice) => KEY_COLUMNS.map((_, at) => choice[at] ?? ''));
    const distinct = [...new Map(keys.map((key) => [JSON.stringify(key), key])).values()];
    for (const key of distinct) this.check(key);
    return distinct;
  }

  check([path = '', query = '', body = '']: RequestKey): void {
    const params = this.#params;
    if (path) this.#checkPath(path);
    for (const [part, size, limit] of [
      ['query', query.length, 'max_request_query_length'],
      ['body', Buffer.byteLength(body), 'max_request_body_bytes'],
    ] as const) {
      if (size > 0 && params[`request_${part}_filters`] !== 'enabled') {
        throw invalid(`A filter on request_${part} needs 'request_${part}_filters: enabled' in the dataset's params.`);
      }
      if (size > params[limit]) throw invalid(`request_${part} is longer than ${limit}, which is ${params[limit]}.`);
    }
    if (/\p{Cc}/u.test(query)) throw invalid('request_query cannot hold a control character.');
  }

  #checkPath(path: string): void {
    if (path.length > MAX_PATH_LENGTH) throw invalid(`request_path is longer than the limit of ${MAX_PATH_LENGTH}.`);
    if (!path.startsWith('/') || /[?#\p{Cc}]/u.test(path) || /\\|\/\/|\/\.\.?([/;]|$)/.test(decoded(path))) {
      throw invalid(
        "request_path must start with '/', and cannot hold '..', '//', '?' or '#'. Put a query in request_query.",
      );
    }
    if (this.#isAllowed(path) && this.#isAllowed(decoded(path))) return;
    const allowed =
      this.#patterns.length > 0 ? `It allows ${this.#patterns.join(', ')}.` : "Add it to the dataset's params.";
    throw invalid(`The request_path '${path}' is not in allowed_request_paths. ${allowed}`);
  }
}
