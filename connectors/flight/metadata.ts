import { status } from '@grpc/grpc-js';
import type { Column } from '../../src/contracts/batch.ts';
import { type Cell, cellReader } from '../../src/encoding/cells.ts';
import { packAny } from '../../src/encoding/flight/codec.ts';
import { CommandGetSqlInfo, CommandGetTables } from '../../src/encoding/flight/flight-sql.ts';
import { CallFailure } from './failures.ts';
import { readResult } from './results.ts';
import type { FlightSession } from './session.ts';

export interface ServerFacts {
  readonly name?: string | undefined;
  readonly quoteMark?: string | undefined;
}

export interface ServerTable {
  /** Empty when the server has no such level, as `schema` may be. */
  readonly catalog: string;
  readonly schema: string;
  readonly table: string;
  readonly type: string;
}

const SqlInfo = { serverName: 0, identifierQuote: 504 } as const;

async function rowsOf(session: FlightSession, bytes: Uint8Array, signal: AbortSignal): Promise<Cell[][]> {
  const rows: Cell[][] = [];
  for await (const { schema, batch } of readResult(session, { bytes }, signal)) {
    if (!batch) continue;
    const readers = schema.map(({ type }, at) => cellReader(type, batch.columns[at] as Column));
    for (let row = 0; row < batch.length; row++) rows.push(readers.map((read) => read(row)));
  }
  return rows;
}

/** Whether the server would answer the same again, so that it is no use waiting for better. */
const isFinalRefusal = (error: unknown): boolean =>
  error instanceof CallFailure &&
  !error.passing &&
  error.code !== status.UNAUTHENTICATED &&
  error.code !== status.DEADLINE_EXCEEDED;

/** Empty for a server that does not answer GetSqlInfo. */
export async function readFacts(session: FlightSession, signal: AbortSignal): Promise<ServerFacts> {
  const command = packAny(CommandGetSqlInfo, { info: Object.values(SqlInfo) });
  const rows = await rowsOf(session, command, signal).catch((error: unknown) => {
    if (isFinalRefusal(error)) return [];
    throw error;
  });
  const textOf = (id: number): string | undefined => {
    const union = rows.find(([name]) => name === id)?.[1];
    return Array.isArray(union) && typeof union[1] === 'string' ? union[1] : undefined;
  };
  return { name: textOf(SqlInfo.serverName), quoteMark: textOf(SqlInfo.identifierQuote) };
}

export async function readTables(session: FlightSession, catalog: string | undefined, signal: AbortSignal) {
  const rows = await rowsOf(session, packAny(CommandGetTables, catalog ? { catalog } : {}), signal);
  return rows.map((row): ServerTable => {
    const [catalog = '', schema = '', table = '', type = ''] = row.map((cell) => String(cell ?? ''));
    return { catalog, schema, table, type };
  });
}
