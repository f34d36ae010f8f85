import { DEFAULT_CATALOG, DEFAULT_SCHEMA } from '../../../contracts/table-name.ts';
import { quoteString } from '../../../sql/quote.ts';
import { VERSION } from '../../../util/version.ts';
import { SERVER_VERSION, type Settings } from '../settings.ts';
import { PG_TYPES } from '../types.ts';
import { OWNER, PUBLIC_OID } from './tables.ts';

export interface CatalogContext {
  readonly user: string;
  readonly settings: Settings;
}

/** From the SQL of a call's arguments to the SQL of an expression. */
type Expansion = (args: readonly string[], context: CatalogContext) => string;

const constant =
  (text: string): Expansion =>
  () =>
    quoteString(text);

const allOf = (names: string, sql: string): [string, Expansion][] => names.split(' ').map((name) => [name, () => sql]);

const TYPE_NAMES = PG_TYPES.map(({ oid, sqlName }) => `WHEN ${oid} THEN '${sqlName}'`).join(' ');

/** These can be written without brackets. */
export const KEYWORDS = new Map<string, Expansion>([
  ['current_schema', constant(DEFAULT_SCHEMA)],
  ['current_catalog', constant(DEFAULT_CATALOG)],
  ['current_user', (_, { user }) => quoteString(user)],
  ['session_user', (_, { user }) => quoteString(user)],
]);

/** Postgres's functions about itself. */
export const FUNCTIONS = new Map<string, Expansion>([
  ...KEYWORDS,
  ['version', constant(`PostgreSQL ${SERVER_VERSION} (spice-ts ${VERSION})`)],
  ['current_database', constant(DEFAULT_CATALOG)],
  [
    'current_schemas',
    ([implicit = 'false']) => `(CASE WHEN ${implicit} THEN ['pg_catalog', 'public'] ELSE ['public'] END)`,
  ],
  ['current_setting', ([name = ''], { settings }) => quoteString(settings.get(name.trim().replace(/^'|'$/g, '')))],
  ['array_upper', ([array]) => `nullif(len(${array}), 0)`],
  ['pg_get_userbyid', constant(OWNER)],
  ['pg_encoding_to_char', constant('UTF8')],
  [
    'pg_table_is_visible',
    ([oid]) => `((${oid}) IN (SELECT oid FROM pg_catalog.pg_class WHERE relnamespace = ${PUBLIC_OID}))`,
  ],
  [
    'format_type',
    ([oid, modifier = '-1']) => {
      const digits = `'(' || (((${modifier}) - 4) >> 16) || ',' || (((${modifier}) - 4) & 65535) || ')'`;
      return `(CASE ${oid} ${TYPE_NAMES} END || CASE WHEN (${modifier}) >= 4 THEN ${digits} ELSE '' END)`;
    },
  ],
  ...allOf(
    'pg_type_is_visible pg_function_is_visible has_schema_privilege has_table_privilege has_database_privilege',
    'true',
  ),
  ...allOf('pg_is_in_recovery pg_relation_is_publishable', 'false'),
  ...allOf('pg_table_size pg_relation_size pg_total_relation_size', 'CAST(NULL AS BIGINT)'),
  ...allOf('obj_description col_description shobj_description pg_get_serial_sequence', 'CAST(NULL AS VARCHAR)'),
  ...allOf(
    'pg_get_expr pg_get_viewdef pg_get_constraintdef pg_get_indexdef pg_get_partkeydef',
    'CAST(NULL AS VARCHAR)',
  ),
]);
