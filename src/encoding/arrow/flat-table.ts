import { damaged } from './damage.ts';

export const dataViewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** Exact up to 2^53, which no real size reaches. */
export const int64At = (view: DataView, position: number): number =>
  view.getInt32(position + 4, true) * 2 ** 32 + view.getUint32(position, true);

/**
 * A flatbuffer table, whose fields are read by position. The flatbuffers package checks no bounds
 * when it reads; here a bad offset throws.
 */
export class FlatTable {
  readonly #view: DataView;
  readonly #start: number;

  private constructor(view: DataView, pointer: number) {
    this.#view = view;
    this.#start = pointer + view.getUint32(pointer, true);
  }

  static root(bytes: Uint8Array): FlatTable {
    return new FlatTable(dataViewOf(bytes), 0);
  }

  /** The size of the whole flatbuffer. */
  get bufferLength(): number {
    return this.#view.byteLength;
  }

  byte(slot: number): number {
    const at = this.#field(slot);
    return at ? this.#view.getUint8(at) : 0;
  }

  short(slot: number, fallback = 0): number {
    const at = this.#field(slot);
    return at ? this.#view.getInt16(at, true) : fallback;
  }

  int(slot: number, fallback = 0): number {
    const at = this.#field(slot);
    return at ? this.#view.getInt32(at, true) : fallback;
  }

  long(slot: number): number {
    const at = this.#field(slot);
    return at ? int64At(this.#view, at) : 0;
  }

  table(slot: number): FlatTable | undefined {
    const at = this.#field(slot);
    return at ? new FlatTable(this.#view, at) : undefined;
  }

  text(slot: number): string {
    const { start, length } = this.#vector(slot, 1);
    return Buffer.from(this.#view.buffer, this.#view.byteOffset + start, length).toString();
  }

  tables(slot: number): FlatTable[] {
    return this.structs(slot, 4, (view, at) => new FlatTable(view, at));
  }

  /** A vector of numbers or structs of `size` bytes each. */
  structs<Item>(slot: number, size: number, read: (view: DataView, at: number) => Item): Item[] {
    const { start, length } = this.#vector(slot, size);
    return Array.from({ length }, (_, index) => read(this.#view, start + index * size));
  }

  /** 0 if the field is absent. */
  #field(slot: number): number {
    const layout = this.#start - this.#view.getInt32(this.#start, true);
    const entry = 4 + slot * 2;
    const offset = entry < this.#view.getUint16(layout, true) ? this.#view.getUint16(layout + entry, true) : 0;
    return offset && this.#start + offset;
  }

  #vector(slot: number, size: number): { start: number; length: number } {
    const at = this.#field(slot);
    if (!at) return { start: 0, length: 0 };
    const start = at + this.#view.getUint32(at, true) + 4;
    const length = this.#view.getUint32(start - 4, true);
    if (start + length * size > this.bufferLength) throw damaged('a header is cut short');
    return { start, length };
  }
}
