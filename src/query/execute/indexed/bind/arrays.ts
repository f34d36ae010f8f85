/* `x = ANY (array)`, where the array is written out or is a parameter's text. */

import { UTF8 } from '../../../../contracts/types.ts';
import type { Expr } from '../../../../sql/ast.ts';
import { handOver, spend, unsupported } from '../limits.ts';
import { cast, comparable, typeNamed, unified } from '../primitives/casts.ts';
import type { Program } from '../program.ts';
import type { Value } from '../value.ts';
import { listOf, membership } from './conditions.ts';

/** The planner takes a parameter's array to have about so many items. */
const USUAL_ITEMS = 10;
const ITEM = /\s*(?:'([^'\\]*)'|"([^"\\]*)"|([\w.:+@-]+))\s*(?:,(?!\]$)|(?=\]$))/y;

/** Reads the engine's spelling of a list, as far as it needs no escapes. */
function parseList(text: string): (string | null)[] {
  if (!text.startsWith('[') || !text.endsWith(']')) handOver();
  spend(text.length >> 4);
  const items: (string | null)[] = [];
  for (ITEM.lastIndex = 1; ITEM.lastIndex < text.length - 1; ) {
    const [, single, double, bare] = ITEM.exec(text) ?? handOver();
    items.push(single ?? double ?? (bare?.toUpperCase() === 'NULL' ? null : (bare as string)));
  }
  return items;
}

const itemTypeOf = ({ type }: Extract<Expr, { kind: 'cast' }>) =>
  type.endsWith('[]') ? typeNamed(type.slice(0, -2)) : unsupported(`ANY of ${type}`);

function writtenItems(program: Program, array: Expr, bind: (expr: Expr) => Value): Value[] | undefined {
  if (array.kind === 'cast')
    return writtenItems(program, array.operand, bind)?.map((item) => cast(program, item, itemTypeOf(array)));
  const isList =
    (array.kind === 'form' && array.name === 'ARRAY') || (array.kind === 'call' && array.name === 'list_value');
  return isList ? unified(program, array.args.map(bind)) : undefined;
}

export function inArray(program: Program, given: Value, array: Expr, bind: (expr: Expr) => Value): Value {
  const written = writtenItems(program, array, bind);
  if (written) {
    const [operand, ...items] = comparable(program, [given, ...written]) as [Value, ...Value[]];
    return membership(program, operand, listOf(program, items));
  }
  const text = array.kind === 'cast' ? bind(array.operand) : undefined;
  if (array.kind !== 'cast' || text?.type.kind !== 'utf8') return unsupported('ANY of this array');
  const variable = program.variable();
  const each = program.value(UTF8, variable, [], { reads: new Set([array]) });
  const [operand, item] = comparable(program, [given, cast(program, each, itemTypeOf(array))]) as [Value, Value];
  const convert = program.define(`${variable} = text;\nreturn ${item.code};`, { parameters: 'text' });
  const items = program.strict(item.type, [text], (name) => `${program.import(parseList)}(${name}).map(${convert})`);
  return membership(program, operand, { items, size: USUAL_ITEMS, cost: 0 });
}
