// Structs, maps and unions.

import { type Field, UTF8 } from '../../../contracts/types.ts';
import type { Expr } from '../../ast.ts';
import { call } from '../../build.ts';
import { sameName } from '../../scope.ts';
import { unified } from '../coercion.ts';
import { computed, invalid, itemOf, listOf, type SqlType, type Typed, textOf, widened } from '../typed.ts';
import { constantText, custom, engineCall, formula, native, type Rules, type Use } from './rule.ts';

/** `(a, b)` stays the engine's row, which compares and casts by position, until its fields need their names. */
export function withFieldNames(value: Typed): Typed {
  const { expr, type } = value;
  if (expr.kind !== 'call' || expr.name !== 'row') return value;
  return { expr: structOf(expr.args.map((arg, at) => [`c${at}`, { expr: arg, type: undefined }])).expr, type };
}

export function fieldOf(owner: Typed, name: string): Typed {
  const { expr, type } = withFieldNames(owner);
  if (type?.kind === 'map')
    return {
      expr: { kind: 'subscript', operand: expr, bounds: [{ kind: 'constant', type: 'string', text: name }] },
      type: type.value,
    };
  const fields = type?.kind === 'struct' ? type.fields : type?.kind === 'union' ? type.members : [];
  return {
    expr: { kind: 'field', operand: expr, name },
    type: fields.find((field) => sameName(field.name, name))?.type,
  };
}

function structOf(members: readonly (readonly [name: string, value: Typed])[]): Typed {
  const args = members.map(([name, value]): Expr => ({ kind: 'namedArgument', name, value: widened(value).expr }));
  const fields = members.map(([name, { type }]) => ({ name, type }));
  return {
    expr: call('struct_pack', ...args),
    type: fields.every(({ type }) => type) ? { kind: 'struct', fields: fields as Field[] } : undefined,
  };
}

const memberOf = ({ expr, type }: Typed, at: number): [string, Typed] =>
  expr.kind === 'namedArgument' ? [expr.name, { expr: expr.value, type }] : [`c${at}`, { expr, type }];

function pairsOf({ args, call }: Use): [Typed, Typed][] {
  if (args.length % 2) throw invalid(`${call.name} takes its arguments in pairs.`);
  return args.flatMap((arg, at): [Typed, Typed][] => (at % 2 ? [[args[at - 1] as Typed, arg]] : []));
}

function mapOf(use: Use, keys: Typed, values: Typed): Typed {
  const key = itemOf(keys.type);
  const value = itemOf(values.type);
  return { expr: engineCall(use, 'map', [keys, values]), type: key && value && { kind: 'map', key, value } };
}

function mapOfPairs(use: Use): Typed {
  const [keys, values] = [0, 1].map((side) => {
    const { values: items, type } = unified(pairsOf(use).map((pair) => pair[side] as Typed));
    return { expr: call('list_value', ...items.map(({ expr }) => expr)), type: listOf(type) };
  });
  return mapOf(use, keys as Typed, values as Typed);
}

const part =
  (side: 'key' | 'value') =>
  (map: Typed | undefined): SqlType | undefined =>
    map?.type?.kind === 'map' ? listOf(map.type[side]) : undefined;

export const NESTED_RULES: Rules = {
  'struct row struct_pack': custom('x+', (_, use) => {
    const named = structOf(use.args.map(memberOf));
    return use.args.some(({ expr }) => expr.kind === 'namedArgument')
      ? named
      : { ...named, expr: engineCall(use, 'row', use.args.map(widened)), members: use.args };
  }),
  named_struct: custom('xx+', (_, use) =>
    structOf(pairsOf(use).map(([name, value]) => [constantText(use, name, 'names'), value])),
  ),
  get_field: custom('xx+', ([owner, ...keys]) =>
    (keys as Typed[]).reduce((value, key) => {
      const name = textOf(key);
      return name === undefined ? computed(undefined, '$1[$2]', value, key) : fieldOf(value, name);
    }, owner),
  ),
  map: custom('xx', ([keys, values], use) =>
    !keys.type || itemOf(keys.type) ? mapOf(use, keys, values) : mapOfPairs(use),
  ),
  make_map: custom('xx+', (_, use) => mapOfPairs(use)),
  map_keys: native('m', part('key')),
  map_values: native('m', part('value')),
  'map_extract element_at': formula('mx', part('value'), '[$1[$2]]'),
  union_extract: custom('xs', ([value, name], use) => ({
    expr: engineCall(use, 'union_extract', use.args),
    type: fieldOf(value, textOf(name) ?? '').type,
  })),
  union_tag: formula('x', UTF8, 'CAST(union_tag($1) AS VARCHAR)'),
};
