import type { DataType } from '../../contracts/types.ts';
import { type Bounds, compareOrdered, type Ordered } from '../bounds.ts';
import type { Footer, FooterColumn, RowGroup } from './footer.ts';
import { CONVERTED, ELEMENT, LOGICAL, PHYSICAL, STATISTICS, TIMESTAMP, UNIT } from './ids.ts';
import { ThriftStruct } from './thrift.ts';

/** These writers compared the bytes of decimals without regard to their sign. */
const MISORDERS_DECIMALS = /^parquet-cpp(-arrow)? version [0-3]\./;

type Decode = (bytes: Buffer) => Ordered | undefined;

export function integerOf(bytes: Buffer, signed: boolean): bigint | undefined {
  if (bytes.length === 4) return BigInt(signed ? bytes.readInt32LE() : bytes.readUInt32LE());
  if (bytes.length !== 8) return undefined;
  return signed ? bytes.readBigInt64LE() : bytes.readBigUInt64LE();
}

export function floatOf(bytes: Buffer): number | undefined {
  const value = bytes.length === 4 ? bytes.readFloatLE() : bytes.length === 8 ? bytes.readDoubleLE() : Number.NaN;
  return Number.isNaN(value) ? undefined : value;
}

export const bigEndianOf: Decode = (bytes) =>
  bytes.length > 0 ? BigInt.asIntN(bytes.length * 8, BigInt(`0x${bytes.toString('hex')}`)) : undefined;

export function nanosecondsPerUnit(element: ThriftStruct): bigint | undefined {
  const unit = element.struct(ELEMENT.logicalType)?.struct(LOGICAL.timestamp)?.struct(TIMESTAMP.unit);
  const converted = element.integer(ELEMENT.convertedType);
  if (unit?.has(UNIT.nanos)) return 1n;
  if (unit ? unit.has(UNIT.micros) : converted === CONVERTED.timestampMicros) return 1000n;
  return (unit ? unit.has(UNIT.millis) : converted === CONVERTED.timestampMillis) ? 1_000_000n : undefined;
}

function timestampDecoder(element: ThriftStruct, zoned: boolean): Decode | undefined {
  const scale = nanosecondsPerUnit(element);
  if (scale === undefined) return undefined;
  return (bytes) => {
    const value = integerOf(bytes, true);
    if (value === undefined) return undefined;
    // A zoned timestamp is cut to microseconds, toward zero.
    return zoned ? ((value * scale) / 1000n) * 1000n : value * scale;
  };
}

/** Undefined where the file's order is not known to be the engine's, as for INT96 and UUID. */
function decoderOf(element: ThriftStruct, type: DataType, createdBy: string): Decode | undefined {
  const physical = element.integer(ELEMENT.type);
  // A table may have widened the column since.
  if (type.kind === 'decimal' && type.scale !== (element.integer(ELEMENT.scale) ?? 0)) return undefined;
  switch (physical) {
    case PHYSICAL.boolean:
      return (bytes) => (bytes.length === 1 ? BigInt(bytes[0] !== 0) : undefined);
    case PHYSICAL.float:
    case PHYSICAL.double:
      return floatOf;
    case PHYSICAL.int32:
    case PHYSICAL.int64:
      if (type.kind === 'timestamp') return timestampDecoder(element, type.zoned);
      if (type.kind === 'int') return (bytes) => integerOf(bytes, type.signed);
      return type.kind === 'decimal' || type.kind === 'date' ? (bytes) => integerOf(bytes, true) : undefined;
    case PHYSICAL.bytes:
    case PHYSICAL.fixedBytes:
      if (type.kind === 'decimal') return MISORDERS_DECIMALS.test(createdBy) ? undefined : bigEndianOf;
      return type.kind === 'utf8' && physical === PHYSICAL.bytes ? (bytes) => bytes : undefined;
    default:
      return undefined;
  }
}

const groupsOf = ({ parts }: Footer): RowGroup[] => parts.flatMap(({ groups }) => groups);

function statisticsIn({ chunks }: RowGroup, leaf: number): ThriftStruct | undefined {
  const encoded = chunks[leaf]?.statistics;
  return encoded && new ThriftStruct(encoded);
}

/** Whether a column holds no values, but only NULLs and empty lists. So does every column of a file without rows. */
export const hasOnlyNulls = (footer: Footer, { firstLeaf, leaves }: FooterColumn): boolean =>
  leaves === 1
    ? groupsOf(footer).every(
        (group) => statisticsIn(group, firstLeaf)?.integer(STATISTICS.nulls) === group.chunks[firstLeaf]?.values,
      )
    : footer.parts.length === 0;

/** Whether the column has bounds that are in another order than its values, which the engine would trust. */
export const hasFalseBounds = (footer: Footer, { elements, firstLeaf }: FooterColumn): boolean =>
  elements.some((element, at) => {
    const converted = element.integer(ELEMENT.convertedType) ?? 0;
    const isBytes = (element.integer(ELEMENT.type) ?? 0) >= PHYSICAL.bytes;
    if (isBytes && element.integer(ELEMENT.precision) && MISORDERS_DECIMALS.test(footer.createdBy)) return true;
    if (!isBytes && (converted < CONVERTED.firstUnsigned || converted > CONVERTED.lastUnsigned)) return false;
    return groupsOf(footer).some((group) => {
      const statistics = statisticsIn(group, firstLeaf + at);
      return statistics?.has(STATISTICS.signedMin) && !statistics.has(STATISTICS.min);
    });
  });

/** What a row group's statistics say of a column that the engine reads as `type`. */
export function boundsIn(footer: Footer, group: RowGroup, column: FooterColumn, type: DataType): Bounds | undefined {
  const { element, firstLeaf } = column;
  const statistics = statisticsIn(group, firstLeaf);
  if (!statistics || !element.has(ELEMENT.type) || ['list', 'struct', 'map'].includes(type.kind)) return undefined;
  const nulls = statistics.integer(STATISTICS.nulls);
  const decode = decoderOf(element, type, footer.createdBy);
  // The older pair of fields was ordered as signed, whatever the type.
  const isSigned = (element.integer(ELEMENT.type) ?? 0) < PHYSICAL.bytes && (type.kind !== 'int' || type.signed);
  const bound = (field: number, older: number) => {
    const bytes = statistics.binary(field) ?? (isSigned ? statistics.binary(older) : undefined);
    return bytes && decode?.(bytes);
  };
  const min = bound(STATISTICS.min, STATISTICS.signedMin);
  const max = bound(STATISTICS.max, STATISTICS.signedMax);
  const isSound = min !== undefined && max !== undefined && compareOrdered(min, max) <= 0;
  return { ...(isSound && { min, max }), mayHaveNulls: nulls !== 0, mayHaveValues: nulls !== group.rows };
}
