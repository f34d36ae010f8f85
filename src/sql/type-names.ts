import { SpiceError } from '../contracts/errors.ts';
import {
  BINARY,
  BOOLEAN,
  DATE,
  type DataType,
  FLOAT64,
  type Schema,
  TIMESTAMPTZ,
  type TimeUnit,
  UTF8,
} from '../contracts/types.ts';
import { engineTypeName } from './quote.ts';

const UNITS: Readonly<Record<string, TimeUnit>> = {
  s: 'second',
  ms: 'millisecond',
  us: 'microsecond',
  µs: 'microsecond',
  ns: 'nanosecond',
};
const TIME: DataType = { kind: 'time', unit: 'microsecond' };

const INTEGERS = ([8, 16, 32, 64] as const).flatMap((bits) =>
  [true, false].map((signed) => ({ kind: 'int', bits, signed }) as const),
);

const BY_ARROW_NAME = new Map<string, DataType>([
  ...INTEGERS.map((type): [string, DataType] => [`${type.signed ? '' : 'u'}int${type.bits}`, type]),
  ...(
    [
      ['boolean bool', BOOLEAN],
      ['float16 float32 float', { kind: 'float', bits: 32 }],
      ['float64 double', FLOAT64],
      ['utf8 largeutf8 utf8view string', UTF8],
      ['binary largebinary binaryview fixedsizebinary', BINARY],
      ['date32 date64 date', DATE],
      ['interval duration', { kind: 'interval' }],
      ['time32', TIME],
      ['null', { kind: 'null' }],
    ] as const
  ).flatMap(([names, type]) => names.split(' ').map((name): [string, DataType] => [name, type])),
]);

const BY_ENGINE_NAME = new Map(
  [
    ...BY_ARROW_NAME.values(),
    TIMESTAMPTZ,
    ...Object.values(UNITS).map((unit): DataType => ({ kind: 'timestamp', unit, zoned: false })),
  ]
    .filter(({ kind }) => kind !== 'null')
    .map((type) => [engineTypeName(type), type]),
);

const NAMED_TYPE = /^(?:"([^"]*)"|(\w+))\s*:?\s*([\s\S]*)$/;

/** Splits at the commas that are outside brackets and quotes. */
function partsOf(text: string): string[] {
  const parts = [''];
  let depth = 0;
  for (const piece of text.match(/"[^"]*"|[\s\S]/g) ?? []) {
    depth += Number('(<'.includes(piece)) - Number(')>'.includes(piece));
    if (piece === ',' && depth === 0) parts.push('');
    else parts[parts.length - 1] += piece;
  }
  return parts.map((part) => part.trim());
}

/** The type that a cast names. Undefined for those that only the engine has, such as UUID. */
export function typeOfEngineName(name: string): DataType | undefined {
  const known = BY_ENGINE_NAME.get(name.replace('TIMESTAMP WITH TIME ZONE', 'TIMESTAMPTZ'));
  if (known) return known;
  const [, precision, scale] = /^DECIMAL\((\d+),(\d+)\)$/.exec(name) ?? [];
  if (precision) return { kind: 'decimal', precision: Number(precision), scale: Number(scale) };
  const item = name.endsWith('[]') ? typeOfEngineName(name.slice(0, -2)) : undefined;
  return item && { kind: 'list', item };
}

function unitOf(text = 'ns'): TimeUnit | undefined {
  const word = text.toLowerCase();
  return Object.entries(UNITS).find((names) => names.includes(word as TimeUnit))?.[1];
}

function readArrowType(text: string): DataType | undefined {
  const [, word = '', inside] = /^(?:non-null |nullable )?(\w+)\s*(?:[(<]([\s\S]*)[)>])?$/.exec(text.trim()) ?? [];
  const name = word.toLowerCase().replaceAll('_', '');
  const parts = inside === undefined ? [] : partsOf(inside);
  const [first = '', second] = parts;
  const unit = unitOf(parts[0]);
  if (/^decimal(32|64|128|256)?$/.test(name)) {
    const precision = Number(first);
    const scale = Number(second ?? 0);
    const fits = /^\d+$/.test(first + (second ?? '')) && precision >= 1 && precision <= 38 && scale <= precision;
    return fits ? { kind: 'decimal', precision, scale } : undefined;
  }
  switch (name) {
    case 'timestamp':
      return (
        unit &&
        (second === undefined || /^none$/i.test(second) ? { kind: 'timestamp', unit, zoned: false } : TIMESTAMPTZ)
      );
    case 'time64':
      return unit === 'nanosecond' ? { kind: 'time', unit } : TIME;
    case 'dictionary':
      return readArrowType(second ?? '');
    case 'list':
    case 'largelist':
    case 'listview': {
      const item = readArrowType(first);
      return item && { kind: 'list', item };
    }
    case 'fixedsizelist': {
      const [, size, itemName = second ?? ''] = /^(\d+)(?: x (.*))?$/.exec(first) ?? [];
      const item = readArrowType(itemName);
      return item && size ? { kind: 'fixedList', item, size: Number(size) } : undefined;
    }
    case 'struct': {
      const fields = parts.flatMap((part) => {
        const [, quoted, bare, rest = ''] = NAMED_TYPE.exec(part) ?? [];
        const type = readArrowType(rest);
        return type ? { name: (quoted ?? bare) as string, type } : [];
      });
      return fields.length > 0 && fields.length === parts.length ? { kind: 'struct', fields } : undefined;
    }
    default:
      return BY_ARROW_NAME.get(name);
  }
}

/** Reads `Int64`, `Timestamp(ms, "UTC")` or `list<utf8>`. A type that the runtime does not carry gives the nearest one. */
export function typeOfArrowName(name: string): DataType {
  const type = name.length <= 1000 ? readArrowType(name) : undefined;
  if (type) return type;
  const examples = 'Int64, Utf8, Decimal128(10, 2), Timestamp(ms) or List(Float32)';
  throw new SpiceError(
    'invalid_query',
    `'${name.slice(0, 100)}' is not an Arrow type that is supported. Write one like ${examples}.`,
  );
}

/** Reads `id Int64, "unit price" Decimal128(10, 2)`. */
export function schemaOfArrowNames(text: string): Schema {
  const fields = partsOf(text).map((part) => {
    const [, quoted, bare = '', rest = ''] = NAMED_TYPE.exec(part) ?? [];
    return { name: quoted ?? bare, type: typeOfArrowName(rest) };
  });
  if (new Set(fields.map(({ name }) => name.toLowerCase())).size === fields.length) return fields;
  throw new SpiceError('invalid_query', 'Two columns have the same name. Rename one.');
}
