import pMap from 'p-map';
import { SpiceError } from '../../src/contracts/errors.ts';
import { type Json, printJson } from '../../src/encoding/exact-json.ts';
import { percentDecoded } from '../../src/files/file-columns.ts';
import {
  checkMetadata,
  type IcebergSnapshot,
  type Loaded,
  longOf,
  type MetadataSource,
  type TableMetadata,
} from '../../src/lake/iceberg/metadata.ts';
import type { LakeContext } from '../../src/lake/model.ts';
import { httpUrl, JsonApi, statusOf } from '../lake/json-api.ts';
import { catalogAccess } from './access.ts';
import type { IcebergParams } from './params.ts';

const ADDRESS = /^(.*?)\/v1(?:\/(.+?))??(?:\/namespaces(?:\/([^/]+)(?:\/tables\/([^/]+))?)?)?\/?$/;
const PAGE_TOKEN = ['pageToken', 'next-page-token'] as const;
const LEVEL_SEPARATOR = '\x1f';
const MAX_LEVELS = 8;

type Properties = Readonly<Record<string, string>>;

export interface RestAddress {
  /** Ends with `/v1/`. */
  readonly base: URL;
  readonly prefix: string | undefined;
  readonly namespace: readonly string[] | undefined;
  readonly table: string | undefined;
}

export function parseAddress(text: string): RestAddress {
  const url = httpUrl(text, "The catalog in 'from'");
  const [, before = url.pathname.replace(/\/$/, ''), prefix, namespace, table] = ADDRESS.exec(url.pathname) ?? [];
  return {
    base: new URL(`${before}/v1/`, url),
    prefix,
    namespace: namespace === undefined ? undefined : percentDecoded(namespace).split(LEVEL_SEPARATOR),
    table: table && percentDecoded(table),
  };
}

const encoded = (namespace: readonly string[]): string => encodeURIComponent(namespace.join(LEVEL_SEPARATOR));

export class RestCatalog {
  /** What the catalog says of all its tables' storage. */
  readonly properties: Properties;
  readonly api: JsonApi;
  readonly #namespaces: string;

  static async connect(
    { base, prefix }: RestAddress,
    params: IcebergParams,
    signal: AbortSignal,
  ): Promise<RestCatalog> {
    const advice = 'Check iceberg_token, iceberg_oauth2_credential or the signing key.';
    const api = new JsonApi(params, await catalogAccess(params, base), advice);
    const url = new URL('config', base);
    if (params.iceberg_warehouse) url.searchParams.set('warehouse', params.iceberg_warehouse);
    // An address with its prefix needs no more, and some catalogs refuse to configure without a warehouse.
    const needsConfig = prefix === undefined || params.iceberg_warehouse;
    const config = needsConfig
      ? await api.send<{ defaults?: Properties; overrides?: Properties } | null>({ url }, signal)
      : null;
    const properties = { ...config?.defaults, ...config?.overrides };
    const path = prefix ?? properties.prefix;
    return new RestCatalog(api, `${base.href}${path ? `${path}/` : ''}namespaces`, properties);
  }

  private constructor(api: JsonApi, namespaces: string, properties: Properties) {
    this.api = api;
    this.#namespaces = namespaces;
    this.properties = properties;
  }

  urlOf(namespace: readonly string[], table: string): URL {
    return new URL(`${this.#namespaces}/${encoded(namespace)}/tables/${encodeURIComponent(table)}`);
  }

  /** The tables in a namespace and in those below it, or in all. */
  async tables(
    namespace: readonly string[],
    signal: AbortSignal,
  ): Promise<{ namespace: readonly string[]; name: string }[]> {
    const below = new URL(this.#namespaces);
    if (namespace.length > 0) below.search = `parent=${encoded(namespace)}`;
    const listed = await this.api.list<string[]>(below, 'namespaces', PAGE_TOKEN, signal).catch((error) => {
      // A catalog with one level of namespaces may refuse the question.
      if (namespace.length > 0 && [400, 404, 406].includes(statusOf(error) ?? 0)) return [];
      throw error;
    });
    const children = listed.filter(({ length }) => length > namespace.length && length <= MAX_LEVELS);
    const own = new URL(`${this.#namespaces}/${encoded(namespace)}/tables`);
    const tables =
      namespace.length > 0 ? await this.api.list<{ name: string }>(own, 'identifiers', PAGE_TOKEN, signal) : [];
    const rest = await pMap(children, (child) => this.tables(child, signal), { concurrency: 4 });
    return [...tables.map(({ name }) => ({ namespace, name })), ...rest.flat()];
  }
}

interface TableReply {
  readonly metadata?: TableMetadata;
  readonly 'metadata-location'?: string;
  readonly config?: Properties;
  readonly 'storage-credentials'?: readonly { readonly prefix: string; readonly config: Properties }[];
}

export class RestTable implements MetadataSource {
  /** What the catalog last said of the table's storage. */
  properties: Properties;
  readonly #catalog: RestCatalog;
  readonly #url: URL;

  constructor(catalog: RestCatalog, url: URL) {
    this.#catalog = catalog;
    this.#url = url;
    this.properties = catalog.properties;
  }

  async load(_: Loaded | undefined, { signal }: LakeContext): Promise<Loaded> {
    const headers = { 'x-iceberg-access-delegation': 'vended-credentials' };
    const reply = await this.#catalog.api.send<TableReply | null>({ url: this.#url, headers }, signal);
    const metadata = checkMetadata(reply?.metadata, this.#url.href);
    const vended = reply?.['storage-credentials']?.find(({ prefix }) =>
      metadata.location.startsWith(prefix.replace(/\/$/, '')),
    );
    this.properties = { ...this.#catalog.properties, ...reply?.config, ...vended?.config };
    return { metadata, location: reply?.['metadata-location'] ?? '' };
  }

  async commit({ metadata }: Loaded, snapshot: IcebergSnapshot, { signal }: LakeContext): Promise<boolean> {
    const current = metadata['current-snapshot-id'] ?? -1;
    const change = {
      requirements: [
        ...(metadata['table-uuid'] ? [{ type: 'assert-table-uuid', uuid: metadata['table-uuid'] }] : []),
        { type: 'assert-ref-snapshot-id', ref: 'main', 'snapshot-id': longOf(current) === -1n ? null : current },
      ],
      updates: [
        { action: 'add-snapshot', snapshot },
        {
          ...metadata.refs?.main,
          action: 'set-snapshot-ref',
          'ref-name': 'main',
          type: 'branch',
          'snapshot-id': snapshot['snapshot-id'],
        },
      ],
    };
    const request = {
      url: this.#url,
      body: printJson(change as unknown as Json),
      headers: { 'content-type': 'application/json' },
    };
    try {
      await this.#catalog.api.send(request, signal, true);
      return true;
    } catch (cause) {
      const status = statusOf(cause) ?? 500;
      if (status === 408 || status === 409 || status === 429 || status >= 500) return false;
      throw new SpiceError(
        'source',
        `Nothing was inserted. ${(cause as Error).message.replace(/^Cannot read/, 'Cannot commit to')}`,
        { cause },
      );
    }
  }
}
