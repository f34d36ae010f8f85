/*
 * How the engine is to read each column of a Parquet file. Its own reading is corrected, from the footer, where it would
 * alter values: wide decimals, durations, nanoseconds, and statistics that old writers ordered wrongly.
 */
import type { ObjectInfo } from '../../contracts/object-store.ts';
import type { DataType, Schema } from '../../contracts/types.ts';
import { withoutPrefix } from '../../encoding/arrow/decoder.ts';
import { FlatTable } from '../../encoding/arrow/flat-table.ts';
import { TypeId } from '../../encoding/arrow/ids.ts';
import { quoteIdentifier, quoteString } from '../../sql/quote.ts';
import { fileError } from '../file-format.ts';
import { type StoredField, wideDecimalError } from '../typed-files.ts';
import { DECIMAL_DIGITS, mapLeaves, type Typed } from '../widening.ts';
import type { Footer, FooterColumn } from './footer.ts';
import { ELEMENT, FILE, KEY_VALUE, LZO_CODEC, PHYSICAL } from './ids.ts';
import { hasFalseBounds, hasOnlyNulls, nanosecondsPerUnit } from './statistics.ts';
import type { ThriftStruct } from './thrift.ts';

export interface ParquetField extends StoredField {
  /** Set unless the column is read as it is. */
  readonly sql?: string | undefined;
  /** `sql` takes the file's INT96 values as a date and a time, which holds all years to the nanosecond. */
  readonly splitsInt96?: boolean | undefined;
}

/** Whether any value of each expression is true. `isWhole` says that all rows were looked at. */
export type Probe = (tests: ReadonlyMap<string, string>) => Promise<{ found: ReadonlySet<string>; isWhole: boolean }>;

/** By Arrow's number for the unit. The engine's intervals hold microseconds. */
const DURATION_SCALES = [1_000_000, 1000, 1];

const keyValue = ({ metadata }: Footer, key: string): Buffer | undefined =>
  metadata
    .structs(FILE.keyValues)
    .find((pair) => String(pair.binary(KEY_VALUE.key)) === key)
    ?.binary(KEY_VALUE.value);

const arrowLeaves = (field: FlatTable): FlatTable[] =>
  field.tables(5).length > 0 ? field.tables(5).flatMap(arrowLeaves) : [field];

const unitsBySchema = { encoded: '', units: [] as (number | undefined)[][] };

/** Parquet has no durations. Arrow's writers store integers, and name their unit in a schema of their own. */
function durationUnits(footer: Footer): (number | undefined)[][] {
  const encoded = keyValue(footer, 'ARROW:schema')?.toString('latin1');
  if (!encoded) return [];
  if (encoded === unitsBySchema.encoded) return unitsBySchema.units;
  const fields =
    FlatTable.root(withoutPrefix(Buffer.from(encoded, 'base64')))
      .table(2)
      ?.tables(1) ?? [];
  const units = fields.map((field) =>
    arrowLeaves(field).map((leaf) => (leaf.byte(2) === TypeId.duration ? leaf.table(3)?.short(0, 1) : undefined)),
  );
  return Object.assign(unitsBySchema, { encoded, units }).units;
}

const isInt96 = (leaf: ThriftStruct | undefined): boolean => leaf?.integer(ELEMENT.type) === PHYSICAL.int96;

/** SQL for the nanoseconds of a timestamp that the engine would cut to microseconds. */
function nanosecondsOf({ sql, type }: Typed, leaf: ThriftStruct | undefined, splitsInt96: boolean): string | undefined {
  if (type.kind !== 'timestamp' || !leaf) return undefined;
  if (isInt96(leaf)) return splitsInt96 ? `epoch_ns(${sql}['time'])` : undefined;
  return type.zoned && nanosecondsPerUnit(leaf) === 1n ? `epoch_ns(${sql})` : undefined;
}

function wholeMicroseconds(sql: string, nanoseconds: string, column: string): string {
  const problem = `The column '${column}' is read in microseconds, and has a value that is finer. Write it in microseconds, or as a timestamp without a zone.`;
  return `CASE WHEN ${nanoseconds} % 1000 <> 0 THEN error(${quoteString(problem)}) ELSE ${sql} END`;
}

function durationOf({ sql }: Typed, unit: number, column: string): Typed {
  const scale = DURATION_SCALES[unit];
  const microseconds = scale ? `${sql} * ${scale}` : wholeMicroseconds(`${sql} // 1000`, sql, column);
  return { sql: `to_microseconds(${microseconds})`, type: { kind: 'interval' } };
}

function checkColumn(object: ObjectInfo, footer: Footer, name: string, { firstLeaf, elements }: FooterColumn): void {
  for (const [at, leaf] of elements.entries()) {
    const digits = leaf.integer(ELEMENT.precision) ?? 0;
    if (digits > DECIMAL_DIGITS) throw wideDecimalError(object, name, digits);
    if (footer.parts[0]?.groups[0]?.chunks[firstLeaf + at]?.codec === LZO_CODEC)
      throw fileError(object, `the column '${name}' is compressed with LZO. Write it with snappy or zstd.`);
  }
}

/** `schema` is the engine's for the file. */
export async function storedFields(object: ObjectInfo, footer: Footer, schema: Schema, probe: Probe) {
  // Spark has only microseconds to write.
  const splitsInt96 =
    footer.columns.some(({ elements }) => elements.some(isInt96)) &&
    !keyValue(footer, 'org.apache.spark.sql.parquet.row.metadata');
  const tests = new Map<string, string>();
  for (const [at, { name, type }] of schema.entries()) {
    const nanoseconds = nanosecondsOf({ sql: quoteIdentifier(name), type }, footer.columns[at]?.element, splitsInt96);
    if (nanoseconds) tests.set(name, `${nanoseconds} % 1000 <> 0`);
  }
  const probed = tests.size > 0 ? await probe(tests) : undefined;
  const units = durationUnits(footer);

  return schema.map(({ name, type }, at): ParquetField => {
    const column = footer.columns[at] as FooterColumn;
    checkColumn(object, footer, name, column);
    const plain = quoteIdentifier(name);
    // The engine knows nothing of what this function returns, so it skips no rows by the column's statistics.
    const sql = hasFalseBounds(footer, column) ? `list_reduce([${plain}], lambda a, b: a)` : plain;
    let place = 0;
    const read = mapLeaves({ sql, type }, (value) => {
      const unit = units[at]?.[place];
      const leaf = column.elements[place++];
      if (unit !== undefined && value.type.kind === 'int') return durationOf(value, unit, name);
      const nanoseconds = nanosecondsOf(value, leaf, splitsInt96);
      if (!nanoseconds) return value;
      if (probed?.found.has(name)) {
        const day = isInt96(leaf) ? `epoch_ns(${value.sql}['date']) + ` : '';
        return {
          sql: `make_timestamp_ns(${day}${nanoseconds})`,
          type: { ...value.type, unit: 'nanosecond' } as DataType,
        };
      }
      const cut = isInt96(leaf) ? { ...value, sql: `(${value.sql}['date'] + ${value.sql}['time']::TIME)` } : value;
      return tests.has(name) && probed?.isWhole ? cut : { ...cut, sql: wholeMicroseconds(cut.sql, nanoseconds, name) };
    });
    return {
      name,
      type: read.type,
      isEmpty: hasOnlyNulls(footer, column) || undefined,
      sql: read.sql === plain ? undefined : read.sql,
      splitsInt96: splitsInt96 || undefined,
    };
  });
}
