/* The part of Iceberg's REST catalog that lists tables and their columns. A namespace is a catalog and a schema. */
import { createHash } from 'node:crypto';
import type { TableListing } from '../../catalog/information-schema.ts';
import { SpiceError } from '../../contracts/errors.ts';
import { DEFAULT_CATALOG, DEFAULT_SCHEMA } from '../../contracts/table-name.ts';
import type { DataType, Schema } from '../../contracts/types.ts';
import type { Backend } from '../backend.ts';
import { queryValue } from './query-string.ts';
import type { Exchange, RouteSpec, Routes } from './routes.ts';

const SEPARATOR = '\x1f';
const NAMESPACE = '/v1/namespaces/:namespace';
const ENDPOINTS = [
  'GET /v1/{prefix}/namespaces',
  ...['', '/tables/{table}'].flatMap((rest) =>
    ['GET', 'HEAD'].map((method) => `${method} /v1/{prefix}/namespaces/{namespace}${rest}`),
  ),
  'GET /v1/{prefix}/namespaces/{namespace}/tables',
];

const missing = (type: string, message: string): SpiceError =>
  Object.assign(new SpiceError('not_found', message), { name: type });

/** Version 2 has no unsigned, nanosecond or interval types, so each takes the nearest that holds its values. */
function schemaOf(columns: Schema): { fields: object[]; lastId: number } {
  let lastId = 0;
  const fieldsOf = (fields: Schema): object[] =>
    fields
      .map(({ name, type }) => ({ name, type, id: ++lastId }))
      .map((field) => ({ ...field, required: false, type: typeOf(field.type) }));
  function typeOf(type: DataType): unknown {
    switch (type.kind) {
      case 'int':
        return type.bits === 64 && !type.signed
          ? 'decimal(20, 0)'
          : type.bits === 64 || (type.bits === 32 && !type.signed)
            ? 'long'
            : 'int';
      case 'float':
        return type.bits === 32 ? 'float' : 'double';
      case 'decimal':
        return type.precision <= 38 ? `decimal(${type.precision}, ${type.scale})` : 'string';
      case 'timestamp':
        return type.zoned ? 'timestamptz' : 'timestamp';
      case 'list':
      case 'fixedList':
        return { type: 'list', 'element-id': ++lastId, 'element-required': false, element: typeOf(type.item) };
      case 'map':
        return {
          type: 'map',
          'key-id': ++lastId,
          'value-id': ++lastId,
          'value-required': false,
          key: typeOf(type.key),
          value: typeOf(type.value),
        };
      case 'struct':
      case 'union':
        return { type: 'struct', fields: fieldsOf(type.kind === 'struct' ? type.fields : type.members) };
      default:
        return ['boolean', 'binary', 'date', 'time'].includes(type.kind) ? type.kind : 'string';
    }
  }
  return { fields: fieldsOf(columns), lastId };
}

function metadataOf({ name: { catalog, schema, table }, schema: columns }: TableListing): object {
  const location = `spice.ai/${catalog}.${schema}.${table}`;
  const { fields, lastId } = schemaOf(columns);
  return {
    'format-version': 2,
    'table-uuid': createHash('sha256')
      .update(location)
      .digest('hex')
      .replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-8$3-8$4-$5'),
    location,
    'last-sequence-number': 0,
    'last-updated-ms': Date.now(),
    'last-column-id': lastId,
    schemas: [{ type: 'struct', 'schema-id': 0, fields }],
    'current-schema-id': 0,
    'partition-specs': [{ 'spec-id': 0, fields: [] }],
    'default-spec-id': 0,
    'last-partition-id': 999,
    'sort-orders': [{ 'order-id': 0, fields: [] }],
    'default-sort-order-id': 0,
  };
}

export function addIcebergRoutes(routes: Routes, backend: Backend): void {
  const add = (spec: RouteSpec, handler: (exchange: Exchange) => object | Promise<object>) =>
    routes.add({ ...spec, errors: 'iceberg' }, handler);

  /** The namespaces and tables below a namespace, which must exist. */
  async function contentsOf({ origin }: Exchange, text: string | undefined, opening?: string) {
    const namespace = text ? text.split(SEPARATOR) : [];
    const isBelow = (levels: readonly string[]): boolean => namespace.every((level, at) => level === levels[at]);
    const all = await backend
      .queries(origin)
      .listTables((name) => name.table === opening && isBelow([name.catalog, name.schema]));
    const pairs = [[DEFAULT_CATALOG, DEFAULT_SCHEMA], ...all.map(({ name }) => [name.catalog, name.schema])].filter(
      isBelow,
    );
    if (pairs.length === 0)
      throw missing('NoSuchNamespaceException', `The namespace '${namespace.join('.')}' does not exist.`);
    const children = namespace.length < 2 ? pairs.map((pair) => pair.slice(0, namespace.length + 1)) : [];
    return {
      namespace,
      namespaces: [...new Map(children.map((child) => [child.join(SEPARATOR), child])).values()],
      tables: all.filter(({ name }) => namespace.length === 2 && isBelow([name.catalog, name.schema])),
    };
  }

  add({ route: 'GET /v1/config', summary: "Iceberg's catalog configuration" }, () => ({
    overrides: {},
    defaults: {},
    endpoints: ENDPOINTS,
  }));
  add(
    { route: 'GET /v1/namespaces', summary: 'The catalogs, or the schemas of one', query: ['parent'] },
    async (exchange) => {
      const { namespaces } = await contentsOf(exchange, queryValue(exchange.request, 'parent'));
      return { namespaces };
    },
  );
  add({ route: `GET ${NAMESPACE}`, summary: 'A catalog or a schema' }, async (exchange) => {
    const { namespace } = await contentsOf(exchange, exchange.params.namespace);
    return { namespace, properties: {} };
  });
  add({ route: `GET ${NAMESPACE}/tables`, summary: "A schema's tables" }, async (exchange) => {
    const { namespace, tables } = await contentsOf(exchange, exchange.params.namespace);
    return { identifiers: tables.map(({ name }) => ({ namespace, name: name.table })) };
  });
  add(
    { route: `GET ${NAMESPACE}/tables/:table`, summary: "A table's columns, as Iceberg metadata" },
    async (exchange) => {
      const { namespace, table } = exchange.params;
      const found = (await contentsOf(exchange, namespace, table)).tables.find(({ name }) => name.table === table);
      if (!found) throw missing('NoSuchTableException', `The table '${table}' does not exist, or is not ready.`);
      return { metadata: metadataOf(found), config: {} };
    },
  );
}
