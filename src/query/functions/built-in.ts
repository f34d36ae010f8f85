// The parts of Spice's functions that SQL cannot compute. Only the rewriter's SQL calls them.

import { createHash, getHashes } from 'node:crypto';
import { distance } from 'fastest-levenshtein';
import {
  arrowTypeName,
  BINARY,
  BOOLEAN,
  type DataType,
  FLOAT64,
  INT64,
  type Schema,
  UTF8,
} from '../../contracts/types.ts';
import type { Cell } from '../../encoding/cells.ts';
import { checkedJson, childOf, childrenOf } from '../../encoding/json-spans.ts';
import type { ScriptFunction } from '../../engine/script-functions.ts';
import { decimalText } from '../../sql/decimal-text.ts';
import { FLATTENED_PROPERTY, FLATTENED_VALUE } from '../../sql/rewrite/functions/json.ts';
import { translatePattern } from '../../sql/rewrite/patterns.ts';
import { typeOfEngineName } from '../../sql/type-names.ts';
import { flattenJson } from './flatten.ts';
import { flattenProperties } from './flatten-properties.ts';

const HASHES = new Map([
  ...['md5', 'sha224', 'sha256', 'sha384', 'sha512'].map((name) => [name, name] as const),
  ['blake2s', 'blake2s256'],
  ['blake2b', 'blake2b512'],
]);

const list = (item: DataType): DataType => ({ kind: 'list', item });
const rowsOf = (fields: Schema): DataType => list({ kind: 'struct', fields });

/** NULL for a row in which any argument is. */
const byRow = <Args extends Cell[]>(
  name: string,
  parameters: DataType[],
  returns: DataType,
  compute: (...args: Args) => Cell | undefined,
): ScriptFunction => ({
  name: `spice_${name}`,
  parameters,
  returns,
  call: (columns, length) =>
    Array.from({ length }, (_, row) => {
      const args = columns.map((column) => column[row]);
      return args.includes(null) ? null : (compute(...(args as Args)) ?? null);
    }),
});

function digest(bytes: Uint8Array, algorithm: string): Uint8Array {
  const name = HASHES.get(algorithm);
  if (!name || !getHashes().includes(name))
    throw new Error(`digest takes the algorithm ${[...HASHES.keys()].join(', ')}.`);
  return createHash(name).update(bytes).digest();
}

/** The library counts UTF-16 units, so each character is given one. */
function editDistance(a: string, b: string): bigint {
  const units = new Map([...new Set(a + b)].map((character, at) => [character, String.fromCharCode(at)]));
  const narrowed = (text: string): string => [...text].map((character) => units.get(character)).join('');
  return BigInt(distance(narrowed(a), narrowed(b)));
}

/**
 * Each value stands at the middle of its weight, and the answer lies on the line between two of them. The rows come by
 * falling priority. If some were left out, a kept one weighs at least the highest priority among those.
 */
function weightedPercentile(
  rows: [priority: number, value: number, weight: number][],
  fraction: number,
  kept: number,
): number | undefined {
  const [least = 0] = rows[kept] ?? [];
  const points = rows
    .slice(0, kept)
    .map(([, value, weight]) => [value, Math.max(weight, least)] as const)
    .sort(([a], [b]) => a - b);
  const wanted = fraction * points.reduce((sum, [, weight]) => sum + weight, 0);
  let passed = 0;
  let lastMiddle = 0;
  let last = points[0]?.[0];
  for (const [value, weight] of points) {
    const middle = passed + weight / 2;
    if (wanted <= middle)
      return (last as number) + ((value - (last as number)) * (wanted - lastMiddle)) / (middle - lastMiddle);
    passed = passed + weight;
    lastMiddle = middle;
    last = value;
  }
  return last;
}

/** A product rounded half away from zero, or a quotient cut, at `scale`. */
function exactDecimal(left: string, operator: string, right: string, scale: bigint): string {
  const [a, b] = [left, right].map((number) => BigInt(number.replace('.', ''))) as [bigint, bigint];
  const [unitA, unitB] = [left, right].map((number) => 10n ** BigInt(number.split('.')[1]?.length ?? 0)) as [
    bigint,
    bigint,
  ];
  if (operator === '/' && b === 0n) throw new Error('Divide by zero');
  if (operator === '/') return decimalText((a * unitB * 10n ** scale) / (b * unitA), Number(scale));
  const halves = (2n * a * b * 10n ** scale) / (unitA * unitB);
  return decimalText(halves - halves / 2n, Number(scale));
}

/** `1.5e-7` as `0.00000015`. */
function withoutExponent(number: string): string {
  const [mantissa = '', exponent] = number.split('e');
  const scale = (mantissa.split('.')[1]?.length ?? 0) - Number(exponent);
  return decimalText(BigInt(mantissa.replace('.', '')) * 10n ** BigInt(Math.max(0, -scale)), Math.max(0, scale));
}

export const BUILT_IN_FUNCTIONS: readonly ScriptFunction[] = [
  byRow('decimal', [UTF8, UTF8, UTF8, INT64], UTF8, exactDecimal),
  byRow('pattern', [UTF8], UTF8, translatePattern),
  byRow('random', [BOOLEAN], FLOAT64, Math.random),
  byRow('without_exponent', [UTF8], UTF8, withoutExponent),
  byRow('digest', [BINARY, UTF8], BINARY, digest),
  byRow('levenshtein', [UTF8, UTF8], INT64, editDistance),
  byRow('weighted_percentile', [list(list(FLOAT64)), FLOAT64, FLOAT64], FLOAT64, weightedPercentile),
  byRow('arrow_type', [UTF8], UTF8, (name: string) => {
    const type = typeOfEngineName(name);
    return type ? arrowTypeName(type) : name;
  }),
  byRow('json_at', [UTF8, UTF8], UTF8, (document: string, path: string) =>
    (JSON.parse(path) as unknown[]).reduce(childOf, checkedJson(document)),
  ),
  byRow('json_items', [UTF8], list(UTF8), (json: string) =>
    json[0] === '[' ? [...childrenOf(json)].map(([, item]) => item) : null,
  ),
  byRow('flatten_json', [UTF8, UTF8], rowsOf(FLATTENED_VALUE), (document: string, options: string) =>
    flattenJson(document, JSON.parse(options)),
  ),
  byRow('flatten_json_properties', [UTF8, UTF8], rowsOf(FLATTENED_PROPERTY), (document: string, options: string) =>
    flattenProperties(document, JSON.parse(options)),
  ),
];
