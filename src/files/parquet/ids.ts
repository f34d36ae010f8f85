// Field numbers and enum values of the Parquet format's metadata.

export const MAGIC = Buffer.from('PAR1');
/** The footer's length, then the magic. */
export const TRAILER_BYTES = 8;

export const FILE = { schema: 2, rows: 3, rowGroups: 4, keyValues: 5, createdBy: 6 } as const;
export const ELEMENT = {
  type: 1,
  repetition: 3,
  name: 4,
  children: 5,
  convertedType: 6,
  scale: 7,
  precision: 8,
  id: 9,
  logicalType: 10,
} as const;
export const KEY_VALUE = { key: 1, value: 2 } as const;
export const GROUP = { chunks: 1, rows: 3, offset: 5, length: 6, ordinal: 7 } as const;
export const CHUNK = {
  offset: 2,
  details: 3,
  offsetIndex: 4,
  offsetIndexLength: 5,
  columnIndex: 6,
  columnIndexLength: 7,
} as const;
export const DETAILS = {
  codec: 4,
  values: 5,
  unpackedLength: 6,
  length: 7,
  dataPage: 9,
  indexPage: 10,
  dictionaryPage: 11,
  statistics: 12,
  bloomFilter: 14,
  bloomFilterLength: 15,
} as const;
export const PAGE = { length: 2, packedLength: 3, checksum: 4, data: 5, dataV2: 8 } as const;
/** All but the first are in the second version only. */
export const DATA_PAGE = { values: 1, definitionBytes: 5, repetitionBytes: 6, isCompressed: 7 } as const;
export const LZO_CODEC = 3;
/** Those that can be unpacked outside the engine. */
export const CODEC = { none: 0, snappy: 1, gzip: 2, zstd: 6 } as const;
export const STATISTICS = { signedMax: 1, signedMin: 2, nulls: 3, max: 5, min: 6 } as const;

export const PHYSICAL = {
  boolean: 0,
  int32: 1,
  int64: 2,
  int96: 3,
  float: 4,
  double: 5,
  bytes: 6,
  fixedBytes: 7,
} as const;
export const REPEATED = 2;
export const CONVERTED = {
  map: 1,
  mapEntry: 2,
  list: 3,
  timestampMillis: 9,
  timestampMicros: 10,
  firstUnsigned: 11,
  lastUnsigned: 14,
} as const;
export const LOGICAL = { map: 2, list: 3, timestamp: 8 } as const;
export const TIMESTAMP = { unit: 2 } as const;
export const UNIT = { millis: 1, micros: 2, nanos: 3 } as const;
