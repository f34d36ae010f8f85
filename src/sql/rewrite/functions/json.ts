import { BOOLEAN, type DataType, FLOAT64, INT64, type Schema, UINT64, UTF8 } from '../../../contracts/types.ts';
import { didYouMean } from '../../../util/suggest.ts';
import { engineTypeName } from '../../quote.ts';
import { asWritten, INTEGER, jsonAs, type Path, pathOf, STRING, valueAt } from '../json-values.ts';
import { computed, invalid, listOf, type SqlType, type Typed, text } from '../typed.ts';
import { custom, type Rule, type Rules, type Use } from './rule.ts';

const texts = (names: string): Schema => names.split(' ').map((name) => ({ name, type: UTF8 }));

export const FLATTENED_VALUE = texts('path parent_path key value type');
export const FLATTENED_PROPERTY: Schema = [
  ...texts('path parent_path name description type'),
  { name: 'required', type: BOOLEAN },
  ...texts('format'),
  { name: 'enum_values', type: { kind: 'list', item: UTF8 } },
  ...texts('metadata'),
];

const JSON_VALUE: DataType = {
  kind: 'union',
  members: [
    { name: 'bool', type: BOOLEAN },
    { name: 'int', type: INT64 },
    { name: 'float', type: FLOAT64 },
    ...texts('str array object'),
  ],
};

const member = (name: string, sql: string): string =>
  `CAST(union_value("${name}" := ${sql}) AS ${engineTypeName(JSON_VALUE)})`;

/** `sql` has the compact value as `$1`, and the written one as `#`. */
function reading(type: SqlType | undefined, sql: string, path: Path): Typed {
  const written = `spice_json_at($2, CAST(json_array(${path.slice(1).map((_, at) => `$${at + 3}`)}) AS VARCHAR))`;
  return computed(
    type,
    sql.replaceAll('#', () => written),
    valueAt(path),
    ...path,
  );
}

const lookup = (type: SqlType | undefined, sql: string): Rule =>
  custom('x+', (_, { args }) => reading(type, sql, pathOf(args)));
const scalar = (type: SqlType): Rule => custom('x+', (_, { args }) => jsonAs(pathOf(args), type));

const UNION = `CASE WHEN $1[1] = '"' THEN ${member('str', STRING)} WHEN $1[1] = '[' THEN ${member('array', '#')}
  WHEN $1[1] = '{' THEN ${member('object', '#')} WHEN $1 IN ('true', 'false') THEN ${member('bool', "$1 = 'true'")}
  WHEN ${INTEGER} AND TRY_CAST($1 AS BIGINT) IS NOT NULL THEN ${member('int', 'CAST($1 AS BIGINT)')}
  WHEN $1 <> 'null' THEN ${member('float', 'CAST($1 AS DOUBLE)')} END`;

const COUNT = /^\d+$/;
const SWITCH = /^(true|false)$/;
const SHARED_OPTIONS = {
  max_depth: COUNT,
  max_rows: COUNT,
  max_bytes: COUNT,
  path_style: /^(dot|json-pointer)$/,
  include_internal: SWITCH,
};

function optionsOf({ args, call }: Use, known: Readonly<Record<string, RegExp>>): string {
  const entries = args.slice(1).map(({ expr }) => {
    if (expr.kind !== 'namedArgument') throw invalid(`${call.name} takes its options by name, as in max_depth => 3.`);
    const { name, value } = expr;
    const pattern = Object.hasOwn(known, name) ? known[name] : undefined;
    if (!pattern) throw invalid(`${call.name} has no option '${name}'.${didYouMean(name, Object.keys(known))}`);
    const constant = value.kind === 'cast' ? value.operand : value;
    const written = constant.kind === 'constant' ? constant.text : '';
    const wanted =
      pattern === COUNT
        ? 'a whole number'
        : pattern.source
            .replace(/^\^\(|\)\$$/g, '')
            .replaceAll('|', ' or ')
            .replace(/^\.$/, 'some text');
    if (!pattern.test(written)) throw invalid(`The option ${name} of ${call.name} must be ${wanted}.`);
    return [name, pattern === COUNT || pattern === SWITCH ? JSON.parse(written) : written];
  });
  return JSON.stringify(Object.fromEntries(entries));
}

const flattening = (fields: Schema, known: Readonly<Record<string, RegExp>>): Rule =>
  custom('x+', ([document], use) => {
    const json = document.json ? asWritten(document.json) : (pathOf([document])[0] as Typed);
    return computed(
      listOf({ kind: 'struct', fields }),
      `spice_${use.call.name}($1, $2)`,
      json,
      text(optionsOf(use, known)),
    );
  });

export const JSON_RULES: Rules = {
  json_get: custom('x+', (_, { args }) => ({ ...reading(JSON_VALUE, UNION, pathOf(args)), json: pathOf(args) })),
  json_get_str: scalar(UTF8),
  json_get_int: scalar(INT64),
  json_get_float: scalar(FLOAT64),
  json_get_bool: scalar(BOOLEAN),
  json_get_json: custom('x+', (_, { args }) => asWritten(pathOf(args))),
  json_get_array: custom('x+', (_, { args }) =>
    computed(listOf(UTF8), 'spice_json_items($1)', asWritten(pathOf(args))),
  ),
  json_as_text: lookup(
    UTF8,
    `CASE WHEN $1[1] = '"' THEN ${STRING} WHEN regexp_full_match($1, '-?\\d+|true|false') THEN $1 WHEN $1 <> 'null' THEN # END`,
  ),
  json_contains: custom('xx+', (_, { args }) => computed(BOOLEAN, '$1 IS NOT NULL', valueAt(pathOf(args)))),
  'json_length json_len': lookup(
    UINT64,
    `CASE $1[1] WHEN '[' THEN CAST(json_array_length($1) AS BIGINT) WHEN '{' THEN len(json_keys($1)) WHEN '"' THEN length(${STRING}) END`,
  ),
  'json_object_keys json_keys': lookup(listOf(UTF8), "CASE WHEN $1[1] = '{' THEN json_keys($1) END"),
  flatten_json: flattening(FLATTENED_VALUE, { ...SHARED_OPTIONS, array_wildcard: SWITCH }),
  flatten_json_properties: flattening(FLATTENED_PROPERTY, {
    ...SHARED_OPTIONS,
    dialect: /^(json-schema|openapi)$/,
    expand_maps: SWITCH,
    map_wildcard: /./,
  }),
};
