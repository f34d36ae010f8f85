import type { Constant, Expr } from '../../sql/ast.ts';
import { cast, NULL, stringConstant } from '../../sql/build.ts';
import { printConstant } from '../../sql/print/constant.ts';
import { quoteIdentifier } from '../../sql/quote.ts';
import { type RawExpr, unsupported } from './json.ts';

/** The most digits in an exact number. The engine reads a longer literal as a double. */
const MAX_DIGITS = 38;
const WIDEST_INTEGER = 2n ** 128n;

/** Each line has the name that the engine prints, then its other names. */
const TYPE_NAMES = new Map(
  [
    'BOOLEAN,bool,logical',
    'TINYINT,int1',
    'SMALLINT,int2,int16,short',
    'INTEGER,int,int4,int32,integral,signed',
    'BIGINT,int8,int64,long,oid',
    'HUGEINT,int128',
    'UTINYINT,uint8',
    'USMALLINT,uint16',
    'UINTEGER,uint32',
    'UBIGINT,uint64',
    'UHUGEINT,uint128',
    'FLOAT,float4,real',
    'DOUBLE,float8',
    'DECIMAL,dec,numeric',
    'VARCHAR,bpchar,char,nvarchar,string,text',
    'BLOB,binary,bytea,varbinary',
    'TIMESTAMP,datetime,timestamp_us',
    'TIMESTAMPTZ,timestamp with time zone',
    'TIMETZ,time with time zone',
    'UUID,guid',
    'STRUCT,row',
    ...'DATE TIME TIME_NS TIMESTAMP_S TIMESTAMP_MS TIMESTAMP_NS INTERVAL LIST ARRAY MAP UNION ENUM'.split(' '),
  ].flatMap((line) => line.split(',').map((name, _, [printed]) => [name.toLowerCase(), printed as string])),
);

function readNumber(written: string): Constant {
  const text = written.replaceAll('_', '');
  if (/^-?\d+$/.test(text) && BigInt(text.replace('-', '')) < WIDEST_INTEGER)
    return { kind: 'constant', type: 'integer', text: `${BigInt(text)}` };
  if (/^-?\d*\.\d*$/.test(text) && text.replace(/\D/g, '').length <= MAX_DIGITS)
    return { kind: 'constant', type: 'decimal', text };
  return {
    kind: 'constant',
    type: 'double',
    text: Object.is(Number(text), -0) ? '-0' : `${Number(text)}`.replace('Infinity', '1e999'),
  };
}

function readConstant({ literal: { kind, text } }: RawExpr): Constant {
  switch (kind) {
    case 'NULL_LITERAL':
      return NULL;
    case 'STRING':
      return stringConstant(text);
    case 'BOOLEAN':
      return { kind: 'constant', type: 'boolean', text };
    case 'INTEGER':
    case 'NUMERIC':
      return readNumber(text);
    default:
      throw unsupported(`A constant of type ${kind}`);
  }
}

export function readLiteral(raw: RawExpr): Expr {
  const { kind, text } = raw.literal;
  if (kind !== 'HEX') return readConstant(raw);
  const digits = text.length % 2 ? `0${text}` : text;
  return cast(stringConstant(digits.replace(/../g, '\\x$&')), 'BLOB');
}

/** A cast's target, in the engine's spelling. */
export function readTypeName(raw: RawExpr): string {
  if (raw.class === 'CONSTANT') return printConstant(readConstant(raw));
  if (raw.class !== 'TYPE') throw unsupported('This expression in a type');
  const name = TYPE_NAMES.get(raw.type_name.toLowerCase()) ?? quoteIdentifier(raw.type_name);
  const parts = raw.children.map(readTypeName);
  const [first, second] = parts;
  if (first === undefined) return name === 'DECIMAL' ? 'DECIMAL(38,10)' : name;
  switch (name) {
    case 'VARCHAR':
      return name;
    case 'FLOAT':
      return Number(first) > 24 ? 'DOUBLE' : name;
    case 'DECIMAL':
      return `DECIMAL(${first},${second ?? 0})`;
    case 'LIST':
    case 'ARRAY':
      return `${first}[${second ?? ''}]`;
    case 'STRUCT':
    case 'UNION':
      return `${name}(${raw.children.map(({ alias }, at) => `${quoteIdentifier(alias)} ${parts[at]}`).join(', ')})`;
    default:
      return `${name}(${parts.join(', ')})`;
  }
}
