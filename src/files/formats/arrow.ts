import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import type { BatchStream } from '../../contracts/batch.ts';
import type { ByteRange, ObjectInfo } from '../../contracts/object-store.ts';
import { readIpc } from '../../encoding/arrow/reader.ts';
import { decompressed, detectCompression, leadingBytes } from '../compression.ts';
import type { FileContext } from '../file-format.ts';
import { contentOf } from '../local-file.ts';
import { spool } from '../spool.ts';
import { batchFileOpener, blame } from './batch-files.ts';

async function openFile(object: ObjectInfo, context: FileContext): Promise<BatchStream> {
  const head = await leadingBytes(contentOf(object, { offset: 0, length: 16 }, context), 16);
  const compression = detectCompression(object, head, context);
  if (compression === 'uncompressed') {
    return readIpc({ size: object.size, read: (range) => contentOf(object, range, context) }).catch(blame(object));
  }
  const plain = () => decompressed(object, compression, context);
  if ((await leadingBytes(plain(), 6)).toString('latin1', 0, 6) !== 'ARROW1') {
    return readIpc(plain()).catch(blame(object));
  }
  // A file may keep its schema at its end alone, which takes a plain copy to reach.
  const { path, release } = await spool(plain(), context.engine);
  try {
    const read = ({ offset, length }: ByteRange) => createReadStream(path, { start: offset, end: offset + length - 1 });
    const stream = await readIpc({ size: (await stat(path)).size, read });
    const close = () => {
      stream.close();
      release();
    };
    return { ...stream, close };
  } catch (error) {
    release();
    return blame(object)(error);
  }
}

export const openArrow = batchFileOpener(openFile);
