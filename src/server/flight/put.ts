import type { TableName } from '../../contracts/table-name.ts';
import { unpackAny } from '../../encoding/flight/codec.ts';
import { DescriptorType, type FLIGHT_METHODS, type FlightData } from '../../encoding/flight/flight.ts';
import {
  CommandPreparedStatementQuery,
  CommandPreparedStatementUpdate,
  CommandStatementIngest,
  CommandStatementUpdate,
  DoPutPreparedStatementResult,
  DoPutUpdateResult,
} from '../../encoding/flight/flight-sql.ts';
import type { Parameters } from '../../query/request.ts';
import type { CallOf } from './call.ts';
import { decodeRequest, invalid, Refusal, unimplemented } from './errors.ts';
import { status } from './grpc/status.ts';
import { type IpcMessage, ipcBytes, parameterRows, parametersOf } from './parameters.ts';
import { type PreparedStatements, sqlOf } from './prepared-statements.ts';
import { ingestedTable, readRows, tableAtPath } from './put-rows.ts';

/** The values travel back in the ticket, which must fit in a message that a client accepts by default. */
export const MAX_PARAMETER_BYTES = 3 * 1024 * 1024;

async function readIpc(first: FlightData, rest: AsyncIterable<FlightData>): Promise<IpcMessage[]> {
  const messages: IpcMessage[] = [];
  let bytes = 0;
  const add = ({ dataHeader, dataBody }: FlightData): void => {
    if (dataHeader.length === 0) return;
    // Copies, since a view would keep the connection's larger buffer alive.
    const message = { header: new Uint8Array(dataHeader), body: new Uint8Array(dataBody) };
    messages.push(message);
    bytes += ipcBytes([message]);
    if (bytes > MAX_PARAMETER_BYTES) {
      const limit = `${MAX_PARAMETER_BYTES / 2 ** 20} MiB`;
      throw new Refusal(status.RESOURCE_EXHAUSTED, `The parameters are larger than the limit of ${limit}.`);
    }
  };
  add(first);
  for await (const data of rest) add(data);
  return messages;
}

const updateResult = (recordCount: number) => ({ appMetadata: DoPutUpdateResult.encode({ recordCount }) });

/** DoPut binds a prepared statement's parameters, runs an update, or appends rows. */
export async function doPut(call: CallOf<typeof FLIGHT_METHODS.doPut>, prepared: PreparedStatements): Promise<void> {
  const { queries } = call;
  const requests = call.requests();
  const { done, value: first } = await requests.next();
  const descriptor = done ? null : first.flightDescriptor;
  if (!descriptor) throw invalid('The first message of DoPut must hold a descriptor.');

  async function ingest(table: TableName): Promise<number> {
    // The service keeps only an error's kind, and a refusal has a status of its own.
    return queries
      .ingest(table, () => readRows(first, requests), call.signal)
      .catch((error) => {
        throw error.cause instanceof Refusal ? error.cause : error;
      });
  }

  async function update(sql: string, parameters: readonly Parameters[]): Promise<void> {
    const count = await queries.write(sql, parameters, call.signal);
    if (count !== undefined) return call.send(updateResult(count));
    // Any other statement that would write is refused by name.
    await queries.describe({ sql });
    throw invalid('This statement returns rows. Run it as a query, not as an update.');
  }

  if (descriptor.type === DescriptorType.path) {
    await ingest(tableAtPath(descriptor.path));
    return call.send({});
  }
  const command = unpackAny(descriptor.cmd);
  switch (command?.name) {
    case undefined:
      throw invalid('DoPut takes the PATH of a dataset, or a Flight SQL command such as CommandStatementUpdate.');
    case CommandPreparedStatementQuery.name: {
      const handle = decodeRequest(CommandPreparedStatementQuery, command.value);
      // If the new values are refused, the old ones must not run in their place.
      prepared.bind(handle, []);
      prepared.bind(handle, await readIpc(first, requests));
      return call.send({ appMetadata: DoPutPreparedStatementResult.encode(handle) });
    }
    case CommandStatementUpdate.name:
      return update(sqlOf(decodeRequest(CommandStatementUpdate, command.value)), [new Map()]);
    case CommandPreparedStatementUpdate.name: {
      const { sql, placeholders, binding } = prepared.find(
        decodeRequest(CommandPreparedStatementUpdate, command.value),
      );
      const sent = parameterRows({ placeholders, messages: await readIpc(first, requests) });
      return update(sql, sent ?? [binding ? parametersOf(binding) : new Map()]);
    }
    case CommandStatementIngest.name:
      return call.send(updateResult(await ingest(ingestedTable(decodeRequest(CommandStatementIngest, command.value)))));
    default:
      throw unimplemented(`DoPut does not support the command ${command?.name}.`);
  }
}
