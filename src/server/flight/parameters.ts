import type { Batch, Column } from '../../contracts/batch.ts';
import { messageOf } from '../../contracts/errors.ts';
import type { Schema } from '../../contracts/types.ts';
import { IpcDecoder } from '../../encoding/arrow/reader.ts';
import { type CellReader, cellReader } from '../../encoding/cells.ts';
import type { Parameter, Parameters } from '../../query/request.ts';
import { invalid } from './errors.ts';
import { parameterOf } from './parameter-text.ts';

export interface IpcMessage {
  readonly header: Uint8Array;
  readonly body: Uint8Array;
}

/** The Arrow stream that a client bound to a statement, with the statement's placeholders. */
export interface Binding {
  readonly placeholders: readonly string[];
  readonly messages: readonly IpcMessage[];
}

const MAX_PARAMETER_ROWS = 32_768;

const isNumbered = (name: string): boolean => /^\d+$/.test(name);

/** A placeholder's column in the parameter schema. */
export const placeholderLabel = (name: string): string => (isNumbered(name) ? `$${name}` : name);

export const ipcBytes = (messages: readonly IpcMessage[]): number =>
  messages.reduce((sum, { header, body }) => sum + header.length + body.length, 0);

const count = (number: number, noun: string): string => `${number} ${noun}${number === 1 ? '' : 's'}`;

/** The column of each placeholder. Drivers number unnamed columns from 0 or 1, so a bare number is no name. */
function columnsFor(placeholders: readonly string[], columns: readonly string[]): number[] {
  const named = placeholders.map((name) =>
    columns.findIndex((column) => [placeholderLabel(name), `$${name}`, `:${name}`].includes(column)),
  );
  const missing = placeholders[named.indexOf(-1)];
  if (missing === undefined) return named;

  const numbered = placeholders.every(isNumbered);
  if (!numbered && !columns.every((column) => /^\$?\d*$/.test(column))) {
    throw invalid(`No value was given for the parameter :${missing}. The values are named ${columns.join(', ')}.`);
  }
  const positions = placeholders.map((name, index) => (numbered ? Number(name) - 1 : index));
  const expected = (positions.at(-1) ?? -1) + 1;
  if (columns.length !== expected) {
    throw invalid(`The statement takes ${count(expected, 'parameter')}, but got ${count(columns.length, 'value')}.`);
  }
  return positions;
}

function decode(messages: readonly IpcMessage[]): { schema: Schema; batches: Batch[] } {
  try {
    const decoder = new IpcDecoder();
    const batches = messages.flatMap(({ header, body }) => decoder.push(header, body) ?? []);
    return { schema: decoder.schema ?? [], batches };
  } catch (error) {
    throw invalid(`The parameters cannot be read as Arrow: ${messageOf(error)}`);
  }
}

/** One set for each row. Undefined when the client sent no columns. */
export function parameterRows(
  { placeholders, messages }: Binding,
  most = MAX_PARAMETER_ROWS,
): Parameters[] | undefined {
  const { schema, batches } = decode(messages);
  if (schema.length === 0) return undefined;
  const rows = batches.reduce((sum, batch) => sum + batch.length, 0);
  if (rows === 0) return [];
  if (rows > most) {
    throw invalid(
      most === 1
        ? `A query takes one row of parameters, not ${rows}. Run it once for each row.`
        : `An update takes at most ${most} rows of parameters, not ${rows}. Send smaller batches.`,
    );
  }
  if (placeholders.length === 0)
    throw invalid(`The statement has no parameters, but got ${count(schema.length, 'value')}.`);

  const columns = columnsFor(
    placeholders,
    schema.map(({ name }) => name),
  );
  return batches.flatMap((batch) => {
    const readers = schema.map(({ type }, at) => cellReader(type, batch.columns[at] as Column));
    return Array.from({ length: batch.length }, (_, row) => {
      const values = schema.map(({ type }, at) => parameterOf(type, (readers[at] as CellReader)(row)));
      return new Map(placeholders.map((name, index) => [name, values[columns[index] as number] as Parameter]));
    });
  });
}

/** Empty when the client bound no row. */
export const parametersOf = (binding: Binding): Parameters => parameterRows(binding, 1)?.[0] ?? new Map();
