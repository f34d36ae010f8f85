import { BOOLEAN, DATE, type DataType, FLOAT32, FLOAT64, UTF8 } from '../../src/contracts/types.ts';

const UNITS = ['second', 'millisecond', 'microsecond', 'nanosecond'] as const;
/** Read as their text, which the server compares by other rules. */
const SPELT = /^(UUID|Enum(8|16)|IPv[46]|FixedString)$/;

/** The arguments of a type, apart by the commas that are outside brackets and quotes. */
function argumentsOf(text: string): string[] {
  const parts = [''];
  const tokens = text.match(/'(?:[^'\\]|\\.)*'|`(?:[^`\\]|\\.)*`|./gs) ?? [];
  let depth = 0;
  for (const token of tokens) {
    depth += Number(token === '(') - Number(token === ')');
    if (token === ',' && depth === 0) parts.push('');
    else parts[parts.length - 1] += token;
  }
  return parts.map((part) => part.trim());
}

/** Without the wrappers that change no value. */
function unwrapped(declared: string): [name: string, args: string[]] {
  const [, name = '', inner] = /^(\w+)(?:\((.*)\))?$/s.exec(declared) ?? [];
  const args = inner === undefined ? [] : argumentsOf(inner);
  return /^(Nullable|LowCardinality|SimpleAggregateFunction)$/.test(name) ? unwrapped(args.at(-1) ?? '') : [name, args];
}

export const isSpelt = (declared: string): boolean => SPELT.test(unwrapped(declared)[0]);

/** Undefined for a type that cannot be held exactly. */
export function typeOf(declared: string, isNested = false): DataType | undefined {
  const [name, args] = unwrapped(declared);
  const [, unsigned, bits] = /^(U?)Int(8|16|32|64)$/.exec(name) ?? [];
  if (bits) return { kind: 'int', bits: Number(bits) as 8, signed: !unsigned };
  if (name === 'String' || SPELT.test(name)) return UTF8;
  const [first = Number.NaN, second = 0] = args.map(Number);
  const [item, value] = /^(Array|Map)$/.test(name) ? args.map((each) => typeOf(each, true)) : [];
  switch (name) {
    case 'Bool':
      return BOOLEAN;
    case 'Float32':
      return FLOAT32;
    case 'Float64':
      return FLOAT64;
    case 'Date':
    case 'Date32':
      return DATE;
    // Nested values travel as JSON, whose numbers are floats and whose times have no zone.
    case 'Decimal':
      return first <= (isNested ? 15 : 38) ? { kind: 'decimal', precision: first, scale: second } : undefined;
    case 'DateTime':
    case 'DateTime64':
      return isNested
        ? undefined
        : {
            kind: 'timestamp',
            unit: UNITS[name === 'DateTime' ? 0 : Math.ceil(first / 3)] ?? 'nanosecond',
            zoned: false,
          };
    case 'Array':
      return item && { kind: 'list', item };
    case 'Map':
      return item && value && { kind: 'map', key: item, value };
    default:
      return undefined;
  }
}
