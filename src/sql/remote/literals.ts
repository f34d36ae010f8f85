import type { Literal } from '../../contracts/table.ts';
import {
  BOOLEAN,
  DATE,
  type DataType,
  FLOAT64,
  INT32,
  INT64,
  TIMESTAMP,
  TIMESTAMPTZ,
  UTF8,
} from '../../contracts/types.ts';
import type { Constant, Expr } from '../ast.ts';
import { engineTypeName } from '../quote.ts';

const NAMED_TYPES = new Map(
  [BOOLEAN, DATE, FLOAT64, TIMESTAMP, TIMESTAMPTZ, UTF8]
    .concat(([8, 16, 32, 64] as const).map((bits): DataType => ({ kind: 'int', bits, signed: true })))
    .map((type) => [engineTypeName(type), type]),
);

const FRACTION_DIGITS = { second: 0, millisecond: 3, microsecond: 6, nanosecond: 9 } as const;
const INSTANT = /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d:\d\d)(?:\.(\d*?)0*)?(?:Z|\+00(?::00)?)?)?$/;

/** The type that a cast names, if constants of it can be sent to a source. */
export function simpleType(engineName: string): DataType | undefined {
  const [, precision, scale] = /^DECIMAL\((\d+),(\d+)\)$/.exec(engineName) ?? [];
  if (precision) return { kind: 'decimal', precision: Number(precision), scale: Number(scale) };
  return NAMED_TYPES.get(engineName.replace('TIMESTAMP WITH TIME ZONE', 'TIMESTAMPTZ'));
}

function instantText(text: string, type: DataType & { kind: 'date' | 'timestamp' }): string | undefined {
  const [, day, time = '00:00:00', fraction = ''] = INSTANT.exec(text) ?? [];
  const iso = `${day}T${time}.000Z`;
  if (!day || day.startsWith('0000') || new Date(iso).toJSON() !== iso) return undefined;
  if (type.kind === 'date') return time === '00:00:00' && !fraction ? day : undefined;
  const digits = FRACTION_DIGITS[type.unit];
  return fraction.length > digits ? undefined : `${day} ${time}${fraction && `.${fraction.padEnd(digits, '0')}`}`;
}

function exactText(text: string, type: DataType & { kind: 'int' | 'decimal' }): string | undefined {
  const [, sign, whole, fraction = ''] = /^(-?)0*(\d*)(?:\.(\d*?)0*)?$/.exec(text) ?? [];
  const scale = type.kind === 'decimal' ? type.scale : 0;
  if (whole === undefined || !/\d/.test(text) || fraction.length > scale) return undefined;
  const digits = `${whole || fraction ? sign : ''}${whole || '0'}`;
  if (type.kind === 'int') {
    return (type.signed ? BigInt.asIntN : BigInt.asUintN)(type.bits, BigInt(digits)) === BigInt(digits)
      ? digits
      : undefined;
  }
  return whole.length > type.precision - scale
    ? undefined
    : digits + (scale > 0 ? `.${fraction.padEnd(scale, '0')}` : '');
}

function textAs(text: string, type: DataType): string | undefined {
  switch (type.kind) {
    case 'utf8':
      return text;
    case 'boolean':
      return text === 'true' || text === 'false' ? text : undefined;
    case 'int':
    case 'decimal':
      return exactText(text, type);
    case 'float': {
      const value = type.bits === 32 ? Math.fround(Number(text)) : Number(text);
      return /^-?[\d.]+(e[-+]?\d+)?$/i.test(text) && Number.isFinite(value) && !Object.is(value, -0)
        ? String(value)
        : undefined;
    }
    case 'date':
    case 'timestamp':
      return instantText(text, type);
    default:
      return undefined;
  }
}

/** The text as a value of the type. Undefined unless it is plainly spelt and fits without rounding. */
export function literalAs(text: string, type: DataType): Literal | undefined {
  const exact = textAs(text, type);
  return exact === undefined ? undefined : { type, text: exact };
}

function constantLiteral({ type, text }: Constant): Literal | undefined {
  switch (type) {
    case 'null':
      return undefined;
    case 'boolean':
      return literalAs(text, BOOLEAN);
    case 'string':
      return literalAs(text, UTF8);
    case 'integer':
      return literalAs(text, INT32) ?? literalAs(text, INT64);
    case 'double':
      return literalAs(text, FLOAT64);
    case 'decimal': {
      const precision = text.replace(/\D/g, '').length;
      return precision > 38
        ? undefined
        : literalAs(text, { kind: 'decimal', precision, scale: text.split('.')[1]?.length ?? 0 });
    }
  }
}

/** The value of a constant, or of a cast of one that needs no rounding. */
export function literalOf(expr: Expr): Literal | undefined {
  if (expr.kind === 'constant') return constantLiteral(expr);
  if (expr.kind !== 'cast' || expr.operand.kind !== 'constant') return undefined;
  const type = simpleType(expr.type);
  const { operand } = expr;
  const direct = operand.type === 'string' || (operand.type === 'integer' && type?.kind === 'int');
  return type && direct ? literalAs(operand.text, type) : undefined;
}
