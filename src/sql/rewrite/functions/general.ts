import { DEFAULT_CATALOG, DEFAULT_SCHEMA } from '../../../contracts/table-name.ts';
import { arrowTypeName, type DataType, FLOAT64, INT32, UTF8 } from '../../../contracts/types.ts';
import { typeOfArrowName } from '../../type-names.ts';
import { converted, fromEpoch, type PER_SECOND } from '../casts.ts';
import { comparedWith, unified } from '../coercion.ts';
import { computed, isNumber, type SqlType, type Typed, text, widened } from '../typed.ts';
import { inZone } from '../zones.ts';
import { constantText, custom, engineCall, formula, type Rule, type Rules, type Use } from './rule.ts';

const SHORT_UNITS = { second: 's', millisecond: 'ms', microsecond: 'µs', nanosecond: 'ns' };

/** As `arrow_typeof` spells it. */
function shortName(type: DataType): string {
  switch (type.kind) {
    case 'timestamp':
      return `Timestamp(${SHORT_UNITS[type.unit]}${type.zoned ? `, "${type.zone ?? 'UTC'}"` : ''})`;
    case 'time':
      return `Time64(${SHORT_UNITS[type.unit]})`;
    case 'list':
      return `List(${shortName(type.item)})`;
    case 'struct':
      return `Struct(${type.fields.map((field) => `"${field.name}": ${shortName(field.type)}`).join(', ')})`;
    default:
      return arrowTypeName(type);
  }
}

/** Unlike in SQL's own casts, the number counts the timestamp's unit. */
function arrowCast(value: Typed, use: Use): Typed {
  const name = constantText(use, use.args[1], 'type');
  const zone = /^\s*timestamp\s*\([^"]*"([^"]+)"/i.exec(name)?.[1];
  const type = zone ? inZone(zone) : typeOfArrowName(name);
  if (type.kind !== 'timestamp' || !isNumber(value.type)) return converted(value, type, use.call.name.includes('try'));
  const { unit } = typeOfArrowName(name.replace(/,.*/s, ')')) as DataType & { unit: keyof typeof PER_SECOND };
  return fromEpoch(value, unit, type);
}

const choice = (takes: string, make: (values: Typed[], use: Use) => Typed['expr']): Rule =>
  custom(takes, (_, use) => {
    const { values, type } = unified(use.args);
    return { expr: make(values, use), type };
  });

const coalesce = (values: Typed[]): Typed['expr'] => ({
  kind: 'form',
  name: 'COALESCE',
  args: values.map(({ expr }) => expr),
});
const constant = (value: string): Rule => custom('', () => text(value));
const exactly = (type: SqlType | undefined): SqlType | undefined => (type?.inexact ? FLOAT64 : type);

export const GENERAL_RULES: Rules = {
  coalesce: choice('x+', coalesce),
  'nvl ifnull': choice('xx', coalesce),
  'greatest least': choice('x+', (values, use) => engineCall(use, use.call.name, values)),
  nullif: custom('xx', ([first, second], use) => ({
    expr: engineCall(use, 'nullif', [widened(first), comparedWith(second, first)]),
    type: first.type,
  })),
  nvl2: custom('xxx', ([test, ...results]) => {
    const { values, type } = unified(results as Typed[]);
    return computed(type, 'CASE WHEN $1 IS NOT NULL THEN $2 ELSE $3 END', test, ...values);
  }),
  grouping: custom('x+', (_, { args }) => ({
    expr: { kind: 'form', name: 'GROUPING', args: args.map(({ expr }) => expr) },
    type: INT32,
  })),
  'arrow_cast arrow_try_cast': custom('xs', ([value], use) => arrowCast(value, use)),
  arrow_typeof: custom('x', ([value]) =>
    value.type ? text(shortName(value.type)) : computed(UTF8, 'spice_arrow_type(typeof($1))', value),
  ),
  'cast_to_type try_cast_to_type': custom('xx', ([value, like], { call }) => {
    const type = exactly(like.type);
    const lenient = call.name.startsWith('try');
    return type
      ? converted(value, type, lenient)
      : computed(type, lenient ? 'try(cast_to_type($1, $2))' : 'cast_to_type($1, $2)', value, like);
  }),
  uuid: formula('', UTF8, 'CAST("uuid"() AS VARCHAR)'),
  'current_catalog current_database': constant(DEFAULT_CATALOG),
  current_schema: constant(DEFAULT_SCHEMA),
  version: constant('spice-ts'),
};
