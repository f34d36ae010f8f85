/* A tuple is an array that starts with a block's state, so a row's values are computed only if the row is used. */

import { compositeKey } from '../../../../indexes/scalar.ts';
import { type Block, type SortKey, stateOfBlock } from '../block.ts';
import type { Program } from '../program.ts';
import type { Value } from '../value.ts';

/** The statements that make a tuple the block's current row. */
export const restoring = (block: Block, tuple: string): string =>
  stateOfBlock(block)
    .map((variable, at) => `${variable} = ${tuple}[${at}];`)
    .join(' ');

export const tupleOf = (block: Block, extras: readonly string[] = []): string =>
  `[${[...stateOfBlock(block), ...extras].join(', ')}]`;

/** A key for a `Map`, which is the same exactly when all the values are. */
export function keyOf(program: Program, values: readonly Value[]): string {
  const codes = values.map(({ code }) => code).join(', ');
  return values.length === 1 ? codes : `${program.import(compositeKey)}(${codes})`;
}

/** Defines the function that orders tuples, which hold the keys' values from place `first` on. */
export function comparator(program: Program, keys: readonly SortKey[], first: number): string {
  const steps = keys.map(({ descending, nullsFirst }, at) => {
    const nullOrder = nullsFirst ? -1 : 1;
    return `x = a[${first + at}]; y = b[${first + at}];
if (x !== y) return x === null ? ${nullOrder} : y === null ? ${-nullOrder} : x ${descending ? '>' : '<'} y ? -1 : 1;`;
  });
  return program.define(`let x, y;\n${steps.join('\n')}\nreturn 0;`, { parameters: 'a, b' });
}
