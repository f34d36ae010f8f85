import {
  BINARY,
  BOOLEAN,
  DATE,
  type DataType,
  FLOAT32,
  FLOAT64,
  INT32,
  INT64,
  TIMESTAMPTZ,
  UTF8,
} from '../../src/contracts/types.ts';

const SIMPLE: Readonly<Record<string, DataType>> = {
  tinyint: { kind: 'int', bits: 8, signed: true },
  smallint: { kind: 'int', bits: 16, signed: true },
  ...{ int: INT32, bigint: INT64, counter: INT64, float: FLOAT32, double: FLOAT64, boolean: BOOLEAN },
  ...{ blob: BINARY, date: DATE, timestamp: TIMESTAMPTZ, time: { kind: 'time', unit: 'nanosecond' } },
};
/** Inside a collection, the types whose JSON the engine reads exactly. */
const ITEMS = /^(tinyint|smallint|int|bigint|float|double|boolean|date|text|varchar|ascii|uuid|timeuuid|inet)$/;

export interface Reading {
  readonly type: DataType;
  /** The server sends it as JSON. Otherwise it is the driver's value. */
  readonly asJson: boolean;
  text(value: NonNullable<unknown>): string | null;
}

const json = (type: DataType): Reading => ({
  type,
  asJson: true,
  text: (value) => (value === 'null' ? null : String(value)),
});

/** A number without a fixed precision, a UUID or a duration is its text. A tuple or a user's type is its JSON. */
export function readingOf(declared: string): Reading {
  const [, name = '', inner] = /^(?:frozen<)?(\w+)(?:<(.*?)>)?>?$/.exec(declared) ?? [];
  const [first, second] = (inner?.split(', ') ?? []).map((item) =>
    ITEMS.test(item) ? (SIMPLE[item] ?? UTF8) : undefined,
  );
  if (/^(list|set|vector)$/.test(name) && first) return json({ kind: 'list', item: first });
  if (name === 'map' && first && second) return json({ kind: 'map', key: first, value: second });
  if (!Object.hasOwn(SIMPLE, name) && !/^(decimal|varint|duration)$/.test(name) && !ITEMS.test(name)) return json(UTF8);
  const text = (value: NonNullable<unknown>): string =>
    value instanceof Date
      ? value.toISOString().replace(/^\+0*/, '')
      : Buffer.isBuffer(value)
        ? value.toString('hex')
        : String(value);
  return { type: SIMPLE[name] ?? UTF8, asJson: false, text };
}
