import type { Cell } from '../../encoding/cells.ts';
import { checkedJson, childrenOf, type JsonText, plainText } from '../../encoding/json-spans.ts';

export interface FlattenOptions {
  readonly max_depth?: number;
  readonly max_rows?: number;
  readonly max_bytes?: number;
  readonly path_style?: 'dot' | 'json-pointer';
  readonly include_internal?: boolean;
  readonly array_wildcard?: boolean;
  readonly expand_maps?: boolean;
  readonly map_wildcard?: string;
}

type Limit = 'max_depth' | 'max_rows' | 'max_bytes';

/** What the stack allows, whatever `max_depth` says. */
const DEEPEST = 500;
export const DEFAULT_MAX_BYTES = 8 * 2 ** 20;

/** One document's rows. A limit that the query sets cuts them short; a default one fails, so that no row is lost unnoticed. */
export class Flattening {
  readonly rows: Cell[][] = [];
  readonly options: FlattenOptions;
  readonly #defaults: Readonly<Record<Limit, number>>;

  constructor(options: FlattenOptions, defaults: Readonly<Record<Limit, number>>) {
    this.options = options;
    this.#defaults = defaults;
  }

  exceeds(limit: Limit, count: number): boolean {
    const given = this.options[limit];
    if (limit === 'max_depth' && count > DEEPEST)
      throw new Error(`A document nests deeper than the limit of ${DEEPEST}.`);
    if (given !== undefined) return count > given;
    if (count <= this.#defaults[limit]) return false;
    throw new Error(
      `A document passes the default ${limit} of ${this.#defaults[limit]}. Set ${limit} => ... to go further, or to cut it there.`,
    );
  }

  /** Undefined if it is too large or not JSON. */
  open(document: string): JsonText | undefined {
    return this.exceeds('max_bytes', Buffer.byteLength(document)) ? undefined : checkedJson(document);
  }

  add(row: Cell[]): void {
    if (!this.exceeds('max_rows', this.rows.length + 1)) this.rows.push(row);
  }

  get isFull(): boolean {
    return this.rows.length === this.options.max_rows;
  }

  pathTo(parent: string, name: string): string {
    if (this.options.path_style === 'json-pointer')
      return `${parent}/${name.replaceAll('~', '~0').replaceAll('/', '~1')}`;
    return parent ? `${parent}.${name}` : name;
  }
}

const TYPES: Readonly<Record<string, string>> = {
  '{': 'object',
  '[': 'array',
  '"': 'string',
  t: 'boolean',
  f: 'boolean',
  n: 'null',
};

export function flattenJson(document: string, options: FlattenOptions): Cell[][] {
  const output = new Flattening(options, { max_depth: 64, max_rows: 1_000_000, max_bytes: DEFAULT_MAX_BYTES });
  function childPath(path: string, key: string | number): string {
    if (typeof key === 'string') return output.pathTo(path, key);
    const index = options.array_wildcard ? '*' : String(key);
    return options.path_style === 'json-pointer' ? output.pathTo(path, index) : `${path}[${index}]`;
  }
  function visit(json: JsonText, path: string, parent: string, key: string | null, depth: number): void {
    if (output.isFull || output.exceeds('max_depth', depth)) return;
    const type = TYPES[json[0] as string] ?? (/^-?\d+$/.test(json) ? 'integer' : 'number');
    const isLeaf = !/^[[{](?!\s*[\]}])/.test(json);
    if (isLeaf || options.include_internal)
      output.add([path, parent, key, type === 'null' ? null : plainText(json), type]);
    for (const [name, child] of childrenOf(json)) visit(child, childPath(path, name), path, String(name), depth + 1);
  }
  const root = output.open(document);
  if (root) visit(root, '', '', null, 0);
  return output.rows;
}
