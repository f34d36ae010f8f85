import { Bool, Int32, List, Utf8 } from 'apache-arrow';
import { type Listing, optional, type Row, required, rowListing } from './listing.ts';

/** The type codes of JDBC and ODBC, as far as Flight SQL has them. */
export const XDBC = {
  bit: -7,
  tinyint: -6,
  bigint: -5,
  varbinary: -3,
  decimal: 3,
  integer: 4,
  smallint: 5,
  real: 7,
  double: 8,
  datetime: 9,
  interval: 10,
  varchar: 12,
  date: 91,
  time: 92,
  timestamp: 93,
} as const;

const NULLABLE = 1;
const SEARCHABLE = { withoutLike: 2, fully: 3 };

interface SqlType {
  readonly name: string;
  readonly code: number;
  /** Digits for a number, characters for the rest. */
  readonly size?: number;
  /** What comes before the quoted text of a literal. */
  readonly literal?: string;
  readonly unsigned?: boolean;
  readonly maxScale?: number;
  readonly datetimeSubcode?: number;
}

const integers = (name: string, code: number, size: number, unsignedSize = size): SqlType[] => [
  { name, code, size, unsigned: false },
  { name: `U${name}`, code, size: unsignedSize, unsigned: true },
];

/** In the order of their codes, and within a code the closest match first. */
const TYPES: readonly SqlType[] = [
  { name: 'BOOLEAN', code: XDBC.bit, size: 1 },
  ...integers('TINYINT', XDBC.tinyint, 3),
  ...integers('BIGINT', XDBC.bigint, 19, 20),
  { name: 'BYTEA', code: XDBC.varbinary, size: 2 ** 31 - 1, literal: 'BYTEA ' },
  { name: 'DECIMAL', code: XDBC.decimal, size: 38, unsigned: false, maxScale: 38 },
  ...integers('INTEGER', XDBC.integer, 10),
  ...integers('SMALLINT', XDBC.smallint, 5),
  { name: 'REAL', code: XDBC.real, size: 7, unsigned: false },
  { name: 'DOUBLE', code: XDBC.double, size: 15, unsigned: false },
  { name: 'INTERVAL', code: XDBC.interval, literal: 'INTERVAL ' },
  { name: 'VARCHAR', code: XDBC.varchar, size: 2 ** 31 - 1, literal: '' },
  { name: 'DATE', code: XDBC.date, size: 10, literal: 'DATE ', datetimeSubcode: 1 },
  { name: 'TIME', code: XDBC.time, size: 15, literal: 'TIME ', maxScale: 6, datetimeSubcode: 2 },
  { name: 'TIMESTAMP', code: XDBC.timestamp, size: 26, literal: 'TIMESTAMP ', maxScale: 6, datetimeSubcode: 3 },
  { name: 'TIMESTAMPTZ', code: XDBC.timestamp, size: 32, literal: 'TIMESTAMPTZ ', maxScale: 6, datetimeSubcode: 3 },
];

const TEXT = new Utf8();
const INT = new Int32();
const FLAG = new Bool();
const isNumber = (type: SqlType): boolean => type.unsigned !== undefined;

const COLUMNS: readonly [ReturnType<typeof required>, (type: SqlType) => unknown][] = [
  [required('type_name', TEXT), (type) => type.name],
  [required('data_type', INT), (type) => type.code],
  [optional('column_size', INT), (type) => type.size],
  [optional('literal_prefix', TEXT), (type) => (type.literal === undefined ? null : `${type.literal}'`)],
  [optional('literal_suffix', TEXT), (type) => (type.literal === undefined ? null : "'")],
  [
    optional('create_params', new List(required('item', TEXT))),
    (type) => (type.code === XDBC.decimal ? ['precision', 'scale'] : null),
  ],
  [required('nullable', INT), () => NULLABLE],
  [required('case_sensitive', FLAG), (type) => type.code === XDBC.varchar],
  [required('searchable', INT), (type) => (type.code === XDBC.varchar ? SEARCHABLE.fully : SEARCHABLE.withoutLike)],
  [optional('unsigned_attribute', FLAG), (type) => type.unsigned],
  [required('fixed_prec_scale', FLAG), () => false],
  [optional('auto_increment', FLAG), (type) => (isNumber(type) ? false : null)],
  [optional('local_type_name', TEXT), (type) => type.name],
  [optional('minimum_scale', INT), (type) => (type.maxScale ? 0 : null)],
  [optional('maximum_scale', INT), (type) => type.maxScale],
  [required('sql_data_type', INT), (type) => (type.datetimeSubcode ? XDBC.datetime : type.code)],
  [optional('datetime_subcode', INT), (type) => type.datetimeSubcode],
  [optional('num_prec_radix', INT), (type) => (isNumber(type) ? 10 : null)],
  [optional('interval_precision', INT), () => null],
];

const rowOf = (type: SqlType): Row => COLUMNS.map(([, cell]) => cell(type));

export const typeInfo = (code: number | undefined): Listing =>
  rowListing(
    COLUMNS.map(([field]) => field),
    () => TYPES.filter((type) => code === undefined || type.code === code).map(rowOf),
  );
