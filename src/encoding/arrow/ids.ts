// Numbers that the Arrow columnar format assigns.
import type { TimeUnit } from '../../contracts/types.ts';

export const CONTINUATION = -1;
export const Version = { v4: 3, v5: 4 } as const;
export const MessageKind = { schema: 1, dictionaryBatch: 2, recordBatch: 3 } as const;
export const Codec = { lz4: 0, zstd: 1 } as const;
export const IntervalUnit = { yearMonth: 0, dayTime: 1, monthDayNano: 2 } as const;

/** In the order of their numbers. */
export const TIME_UNITS: readonly TimeUnit[] = ['second', 'millisecond', 'microsecond', 'nanosecond'];

export const TypeId = {
  null: 1,
  int: 2,
  float: 3,
  binary: 4,
  utf8: 5,
  boolean: 6,
  decimal: 7,
  date: 8,
  time: 9,
  timestamp: 10,
  interval: 11,
  list: 12,
  struct: 13,
  union: 14,
  fixedBinary: 15,
  fixedList: 16,
  map: 17,
  duration: 18,
  largeBinary: 19,
  largeUtf8: 20,
  largeList: 21,
  runEndEncoded: 22,
  binaryView: 23,
  utf8View: 24,
  listView: 25,
  largeListView: 26,
} as const;

/** The bytes that take `length` to the next multiple of 8. */
export const paddingAfter = (length: number): number => -length & 7;
