/** Thrift's compact protocol, in which a Parquet footer is written. Fields that are not looked at pass through unchanged. */

const TYPE = {
  true: 1,
  false: 2,
  byte: 3,
  i16: 4,
  i32: 5,
  i64: 6,
  double: 7,
  binary: 8,
  list: 9,
  set: 10,
  map: 11,
  struct: 12,
  uuid: 13,
};
const FIXED_LENGTHS: Readonly<Record<number, number>> = {
  [TYPE.true]: 1,
  [TYPE.false]: 1,
  [TYPE.byte]: 1,
  [TYPE.double]: 8,
  [TYPE.uuid]: 16,
};
const MAX_DEPTH = 32;

/** A field's type and its encoded value. */
export interface ThriftField {
  readonly type: number;
  readonly bytes: Buffer;
}

class Cursor {
  readonly bytes: Buffer;
  at = 0;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  byte(): number {
    const byte = this.bytes[this.at++];
    if (byte === undefined) throw new Error('its footer ends too soon');
    return byte;
  }

  varint(): number {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = this.byte();
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }

  integer(): number {
    const zigzag = this.varint();
    return zigzag % 2 ? -(zigzag + 1) / 2 : zigzag / 2;
  }

  listHeader(): { type: number; size: number } {
    const header = this.byte();
    return { type: header & 15, size: header >> 4 === 15 ? this.varint() : header >> 4 };
  }

  /** Passes over a struct, telling `found` where each field's value began. */
  struct(depth: number, found?: (id: number, type: number, start: number) => void): void {
    for (let id = 0, header = this.byte(); header !== 0; header = this.byte()) {
      id = header >> 4 ? id + (header >> 4) : this.integer();
      const type = header & 15;
      const start = this.at;
      // A boolean field's type is its value.
      if (type > TYPE.false) this.#skip(type, depth + 1);
      found?.(id, type, start);
    }
  }

  #skip(type: number, depth: number): void {
    if (depth > MAX_DEPTH || this.at >= this.bytes.length) throw new Error('its footer is malformed');
    if (type >= TYPE.i16 && type <= TYPE.i64) this.varint();
    else if (type === TYPE.struct) this.struct(depth);
    else if (type === TYPE.list || type === TYPE.set) {
      const list = this.listHeader();
      for (let left = list.size; left > 0; left--) this.#skip(list.type, depth + 1);
    } else {
      const length = type === TYPE.binary ? this.varint() : FIXED_LENGTHS[type];
      if (length === undefined) throw new Error(`its footer has a value of the unknown type ${type}`);
      this.at += length;
    }
  }
}

function varintBytes(value: number): number[] {
  const bytes: number[] = [];
  let rest = value;
  for (; rest >= 128; rest = Math.floor(rest / 128)) bytes.push((rest % 128) + 128);
  return [...bytes, rest];
}

/** An i64 that is not negative. */
export const longField = (value: number): ThriftField => ({
  type: TYPE.i64,
  bytes: Buffer.from(varintBytes(value * 2)),
});

/** An i32 that is not negative. */
export const intField = (value: number): ThriftField => ({ ...longField(value), type: TYPE.i32 });

export const leadingVarint = (bytes: Buffer): number => new Cursor(bytes).varint();

export type FieldChanges = Readonly<Record<number, ThriftField | undefined>>;

export function listField(structs: readonly ThriftField[]): ThriftField {
  const { length } = structs;
  const header = length < 15 ? [(length << 4) | TYPE.struct] : [0xf0 | TYPE.struct, ...varintBytes(length)];
  return { type: TYPE.list, bytes: Buffer.concat([Buffer.from(header), ...structs.map(({ bytes }) => bytes)]) };
}

export class ThriftStruct {
  /** All of the struct, from which it can be read again. */
  readonly bytes: Buffer;
  readonly #fields = new Map<number, { type: number; start: number; end: number }>();

  /** Reads the struct that `bytes` starts with. */
  constructor(bytes: Buffer) {
    const cursor = new Cursor(bytes);
    cursor.struct(0, (id, type, start) => this.#fields.set(id, { type, start, end: cursor.at }));
    this.bytes = bytes.subarray(0, cursor.at);
  }

  has(id: number): boolean {
    return this.#fields.has(id);
  }

  /** A field's value as it is written. */
  encoded(id: number): Buffer {
    const { start = 0, end = 0 } = this.#fields.get(id) ?? {};
    return this.bytes.subarray(start, end);
  }

  boolean(id: number): boolean | undefined {
    return this.has(id) ? this.#fields.get(id)?.type === TYPE.true : undefined;
  }

  integer(id: number): number | undefined {
    return this.#cursor(id)?.integer();
  }

  binary(id: number): Buffer | undefined {
    const cursor = this.#cursor(id);
    const length = cursor?.varint() ?? 0;
    return cursor?.bytes.subarray(cursor.at, cursor.at + length);
  }

  struct(id: number): ThriftStruct | undefined {
    const cursor = this.#cursor(id);
    return cursor && new ThriftStruct(this.bytes.subarray(cursor.at));
  }

  structs(id: number): ThriftStruct[] {
    const cursor = this.#cursor(id);
    const structs: ThriftStruct[] = [];
    for (let left = cursor?.listHeader().size ?? 0; cursor && left > 0; left--) {
      const struct = new ThriftStruct(this.bytes.subarray(cursor.at));
      cursor.at += struct.bytes.length;
      structs.push(struct);
    }
    return structs;
  }

  /** The struct with some of its fields replaced, or left out where the change is undefined. */
  with(changes: FieldChanges): ThriftField {
    const parts: Buffer[] = [];
    let previous = 0;
    for (const [id, { type, start, end }] of this.#fields) {
      const field = id in changes ? changes[id] : { type, bytes: this.bytes.subarray(start, end) };
      if (!field || id < 0) continue;
      const step = id - previous;
      const header = step > 0 && step < 16 ? [(step << 4) | field.type] : [field.type, ...varintBytes(id * 2)];
      parts.push(Buffer.from(header), field.bytes);
      previous = id;
    }
    return { type: TYPE.struct, bytes: Buffer.concat([...parts, Buffer.of(0)]) };
  }

  #cursor(id: number): Cursor | undefined {
    const field = this.#fields.get(id);
    return field && Object.assign(new Cursor(this.bytes), { at: field.start });
  }
}
