import type { Constant } from '../ast.ts';
import { NULL } from '../build.ts';
import { decimalText } from '../decimal-text.ts';
import { printConstant } from '../print/constant.ts';
import { quoteIdentifier } from '../quote.ts';
import { type RawType, type RawValue, unsupported } from './engine-tree.ts';

export const integerOf = ({ value }: RawValue): bigint =>
  typeof value === 'object' ? (BigInt(value.upper) << 64n) + BigInt(value.lower) : BigInt(value);

/** The engine reads a literal's type from its point and its number of digits. */
const decimalLiteral = (unscaled: bigint, width: number, scale: number): string =>
  decimalText(unscaled, scale, width) + (scale > 0 ? '' : '.');

export function readConstant(raw: RawValue): Constant {
  if (raw.is_null) return NULL;
  const { id, type_info: info } = raw.type;
  const text = String(raw.value);
  if (id === 'VARCHAR') return { kind: 'constant', type: 'string', text };
  if (id === 'BOOLEAN') return { kind: 'constant', type: 'boolean', text };
  if (id === 'DOUBLE') return { kind: 'constant', type: 'double', text: text.replace('Infinity', '1e999') };
  if (id === 'DECIMAL' && info) {
    return { kind: 'constant', type: 'decimal', text: decimalLiteral(integerOf(raw), info.width, info.scale) };
  }
  if (/^U?(TINYINT|SMALLINT|INTEGER|BIGINT|HUGEINT)$/.test(id)) {
    return { kind: 'constant', type: 'integer', text: integerOf(raw).toString() };
  }
  throw unsupported(`A constant of type ${id}`);
}

const members = (types: { first: string; second: RawType }[]): string =>
  types.map(({ first, second }) => `${quoteIdentifier(first)} ${readTypeName(second)}`).join(', ');

/** A cast's target, in the engine's spelling. */
export function readTypeName({ id, type_info: info }: RawType): string {
  if (!info) return id === 'TIMESTAMP WITH TIME ZONE' ? 'TIMESTAMPTZ' : id;
  switch (id) {
    case 'DECIMAL':
      return `DECIMAL(${info.width},${info.scale})`;
    case 'LIST':
      return `${readTypeName(info.child_type)}[]`;
    case 'ARRAY':
      return `${readTypeName(info.child_type)}[${info.size}]`;
    case 'STRUCT':
      return `STRUCT(${members(info.child_types)})`;
    case 'UNION':
      // The first member is the engine's own tag.
      return `UNION(${members(info.child_types.slice(1))})`;
    case 'MAP':
      return `MAP(${info.child_type.type_info?.child_types.map(({ second }) => readTypeName(second)).join(', ')})`;
    case 'UNBOUND': {
      const modifiers = (info.user_type_modifiers ?? []).map((value) => printConstant(readConstant(value)));
      const name = info.name.toUpperCase() === 'ENUM' ? 'ENUM' : quoteIdentifier(info.name);
      return modifiers.length > 0 ? `${name}(${modifiers.join(', ')})` : name;
    }
    case 'VARIANT':
    case 'GEOMETRY':
      return id;
    default:
      throw unsupported(`A cast to this form of ${id}`);
  }
}
