import type { Batch } from '../../contracts/batch.ts';
import { messageOf } from '../../contracts/errors.ts';
import { parseTableName, type TableName } from '../../contracts/table-name.ts';
import { IpcDecoder } from '../../encoding/arrow/decoder.ts';
import type { FlightData } from '../../encoding/flight/flight.ts';
import { type IngestCommand, TableExists } from '../../encoding/flight/flight-sql.ts';
import type { Ingestion } from '../../query/service.ts';
import { tableNameOf } from '../../sql/guard.ts';
import { invalid, Refusal } from './errors.ts';
import { status } from './grpc/status.ts';
import { refuseTransaction } from './prepared-statements.ts';

export const MAX_BATCH_ROWS = 32_768;
export const MAX_IDLE_MS = 120_000;
/** For one batch once it is decompressed. */
const MAX_BATCH_BYTES = 1024 ** 3;

/** The table that a PATH descriptor names. */
export function tableAtPath(path: readonly string[]): TableName {
  const name = parseTableName(path.join('.'));
  if (!name) throw invalid("The descriptor's path must name a dataset, as in ['orders'] or ['sales', 'orders'].");
  return name;
}

export function ingestedTable(command: IngestCommand): TableName {
  const { table, schema, catalog, temporary, tableDefinitionOptions: definition } = command;
  refuseTransaction(command);
  const mode = definition?.ifExists;
  if (temporary || mode === TableExists.fail || mode === TableExists.replace)
    throw invalid("Bulk ingestion only appends to a dataset of the spicepod. Use the mode 'append'.");
  const [option] = Object.keys(command.options);
  if (option !== undefined) throw invalid(`Bulk ingestion has no option '${option}'.`);
  const { schema: usualSchema, catalog: usualCatalog } = tableNameOf([table]);
  return { catalog: catalog || usualCatalog, schema: schema || usualSchema, table };
}

async function nextMessage(messages: AsyncIterator<FlightData>): Promise<FlightData | undefined> {
  let timer: NodeJS.Timeout | undefined;
  const silence = new Promise<never>((_, reject) => {
    const problem = `DoPut got no message for ${MAX_IDLE_MS / 1000}s, and wrote nothing.`;
    timer = setTimeout(() => reject(new Refusal(status.DEADLINE_EXCEEDED, problem)), MAX_IDLE_MS);
  });
  try {
    return (await Promise.race([messages.next(), silence])).value;
  } finally {
    clearTimeout(timer);
  }
}

/** The Arrow stream of a DoPut, once its schema has come. */
export async function readRows(first: FlightData, rest: AsyncIterator<FlightData>): Promise<Ingestion> {
  const decoder = new IpcDecoder(MAX_BATCH_BYTES);
  function decode({ dataHeader, dataBody }: FlightData): Batch | undefined {
    try {
      return dataHeader.length > 0 ? decoder.push(dataHeader, dataBody) : undefined;
    } catch (error) {
      throw invalid(`The rows cannot be read as Arrow: ${messageOf(error)}`);
    }
  }
  async function* batches(): AsyncGenerator<Batch> {
    for (let message = await nextMessage(rest); message; message = await nextMessage(rest)) {
      const batch = decode(message);
      if (batch && batch.length > MAX_BATCH_ROWS)
        throw invalid(`A batch has ${batch.length} rows, and the limit is ${MAX_BATCH_ROWS}. Send smaller batches.`);
      if (batch) yield batch;
    }
  }
  for (let message: FlightData | undefined = first; message; message = await nextMessage(rest)) {
    decode(message);
    if (decoder.schema) return { schema: decoder.schema, batches: batches() };
  }
  throw invalid('DoPut ended without a schema. Send the schema, and then the batches.');
}
