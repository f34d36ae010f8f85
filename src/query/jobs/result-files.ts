import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Schema } from '../../contracts/types.ts';
import { END_OF_STREAM, rowsIn } from '../../encoding/arrow/stream-format.ts';
import { encapsulatedSchema } from '../../encoding/arrow/writer.ts';
import type { Answer } from '../request.ts';

export const CHUNK_ROWS = 10_000;
/** With one more batch, a chunk still fits a gRPC client's default message. */
const CHUNK_BYTES = 2 * 2 ** 20;

export interface Chunk {
  readonly rowOffset: number;
  readonly rowCount: number;
}

/** A result on disk. Each chunk is a whole Arrow stream, and there is always at least one. */
export class ResultFiles {
  readonly chunks: Chunk[] = [];
  schema: Schema = [];
  rowCount = 0;
  bytes = 0;
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** `answer` is in `arrowStreamFormat`. `check` is called as the result grows, and may throw. */
  async write({ schema, parts, rest }: Answer, check: () => void): Promise<void> {
    this.schema = schema;
    await mkdir(this.#folder, { mode: 0o700 });
    let pending: Uint8Array[] = [];
    let rows = 0;
    let bytes = 0;
    const flush = async (): Promise<void> => {
      await writeFile(this.#path(this.chunks.length), [encapsulatedSchema(schema), ...pending, END_OF_STREAM]);
      this.chunks.push({ rowOffset: this.rowCount, rowCount: rows });
      this.rowCount += rows;
      pending = [];
      rows = 0;
      bytes = 0;
    };
    for (const source of [parts, rest ?? []]) {
      for await (const part of source) {
        const count = rowsIn(part);
        if (count === 0) continue;
        if (rows > 0 && (rows + count > CHUNK_ROWS || bytes >= CHUNK_BYTES)) await flush();
        pending.push(part);
        rows += count;
        bytes += part.length;
        this.bytes += part.length;
        check();
      }
    }
    await flush();
  }

  read(index: number): Promise<Buffer> {
    return readFile(this.#path(index));
  }

  async remove(): Promise<void> {
    this.bytes = 0;
    await rm(this.#folder, { recursive: true, force: true });
  }

  #path(index: number): string {
    return join(this.#folder, `${index}.arrows`);
  }
}
