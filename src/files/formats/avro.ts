import type { Batch, BatchStream } from '../../contracts/batch.ts';
import type { ObjectInfo } from '../../contracts/object-store.ts';
import { batchFromRows, type Cell } from '../../encoding/cells.ts';
import { openContainer } from '../avro-container.ts';
import type { FileContext } from '../file-format.ts';
import { contentOf } from '../local-file.ts';
import { avroReading } from './avro-types.ts';
import { batchFileOpener, blame } from './batch-files.ts';

const ROWS_PER_BATCH = 8192;

async function openFile(object: ObjectInfo, context: FileContext): Promise<BatchStream> {
  const file = await openContainer<never>(contentOf(object, undefined, context), true).catch(blame(object));
  try {
    const { type, read } = avroReading(file.schema);
    const schema = type.kind === 'struct' ? type.fields : [{ name: 'value', type }];

    async function* batches(): AsyncGenerator<Batch> {
      const rows: Cell[][] = [];
      for await (const records of file.blocks) {
        for (const record of records) {
          const cell = read(record);
          if (rows.push(type.kind === 'struct' ? (cell as Cell[]) : [cell]) === ROWS_PER_BATCH)
            yield batchFromRows(schema, rows.splice(0));
        }
      }
      if (rows.length > 0) yield batchFromRows(schema, rows);
    }
    const rest = batches();
    return { schema, close: file.close, next: async () => (await rest.next()).value };
  } catch (error) {
    file.close();
    return blame(object)(error);
  }
}

export const openAvro = batchFileOpener(openFile);
