/* What most connectors need. */

import type { Batch } from '../../contracts/batch.ts';
import type { DatasetSource } from '../../contracts/connector.ts';
import type { Engine } from '../../contracts/engine.ts';
import { abortError, kindOf, messageOf, SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import type { Logger } from '../../contracts/logger.ts';
import type { Scan } from '../../contracts/table.ts';
import { splitDottedName } from '../../contracts/table-name.ts';
import { type Field, type Schema, UTF8 } from '../../contracts/types.ts';
import { batchFromRows } from '../../encoding/cells.ts';
import { engineTypeName, quoteIdentifier } from '../../sql/quote.ts';

/** The parts of the table's name in `from`, with their case. */
export function nameParts({ path, from }: Pick<DatasetSource, 'path' | 'from'>, most: number): string[] {
  const parts = splitDottedName(path);
  if (parts && parts.length <= most) return parts.map(({ text }) => text);
  throw new SpiceError('configuration', `'${from}' must name a table, in at most ${most} parts with dots between.`);
}

/** For a column whose type cannot be read: true to read it as text, and false to leave it out. */
export function readAsText(
  column: string,
  declared: string,
  { name, unsupportedTypeAction: action }: DatasetSource,
  log: Logger,
): boolean {
  const problem = `Column "${column}" has the unsupported type ${declared}`;
  if (action === 'warn') log.warn(`Dataset ${name}: ${problem}, and is left out.`);
  if (action && action !== 'error') return action === 'string';
  const fix = 'Set unsupported_type_action to string to read it as text, or to warn or ignore to leave it out.';
  throw new SpiceError('configuration', `${problem}. ${fix}`);
}

/** A failure to open a table is the source's, whatever a statement would have made of it. */
export const asSourceError = (error: unknown): SpiceError =>
  error instanceof SpiceError && error.kind !== 'invalid_query'
    ? error
    : new SpiceError('source', messageOf(error), { cause: error });

/** For `catch`: words a driver's failure. */
export const failedAt =
  (server: string, signal?: AbortSignal) =>
  (cause: unknown): never => {
    throwIfAborted(signal);
    if (cause instanceof SpiceError) throw cause;
    throw new SpiceError('source', `${server}: ${(messageOf(cause) || String(Object(cause).code)).slice(0, 600)}`, {
      cause,
    });
  };

/** For a driver's call that takes no signal. It is not waited for once `signal` fires, and `stop` is called. */
export function abortable<Value>(work: PromiseLike<Value>, signal: AbortSignal, stop?: () => unknown): Promise<Value> {
  return new Promise((resolve, reject) => {
    const abort = (): void => {
      reject(abortError(signal));
      Promise.resolve()
        .then(stop)
        .catch(() => undefined);
    };
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort);
    Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', abort));
  });
}

/** A value as text that the engine casts to its type: bytes in hex, and anything nested as JSON. */
export type TextRow = readonly (string | null)[];

function fromText({ name, type }: Field, at: number): string {
  const text = `#${at + 1}`;
  const target = engineTypeName(type);
  const isNested = /^(list|fixedList|struct|map)$/.test(type.kind);
  const isCoarse = type.kind === 'timestamp' && (type.unit === 'second' || type.unit === 'millisecond');
  const value =
    type.kind === 'binary' ? `unhex(${text})` : isNested ? `${text}::JSON` : isCoarse ? `${text}::TIMESTAMP` : text;
  return `CAST(${value} AS ${target}) AS ${quoteIdentifier(name)}`;
}

/** A scan of rows that come as text. Text loses no digit, and the engine knows every type's spelling. */
export async function scanOfTexts(
  engine: Engine,
  fields: Schema,
  pages: AsyncIterable<readonly TextRow[]>,
  signal: AbortSignal,
): Promise<Scan> {
  const texts = (fields.length > 0 ? fields : [0]).map((_, at) => ({ name: `c${at}`, type: UTF8 }));
  async function* batches(): AsyncGenerator<Batch> {
    for await (const rows of pages) {
      throwIfAborted(signal);
      if (rows.length > 0) yield batchFromRows(texts, rows);
    }
  }
  throwIfAborted(signal);
  const staged = await engine.stage(texts, batches(), signal);
  const list = fields.map(fromText).join(', ') || 'NULL AS nothing';
  try {
    return { kind: 'relation', ...(await engine.materialise(`SELECT ${list} FROM ${staged.sql}`, { signal })) };
  } catch (error) {
    throw kindOf(error) === 'invalid_query'
      ? new SpiceError('source', `A value does not fit its column's type. ${messageOf(error)}`)
      : error;
  } finally {
    staged.release?.();
  }
}

const PAGE_ROWS = 2048;

export async function* inPages<Item>(
  items: AsyncIterable<Item>,
  rowOf: (item: Item) => TextRow,
): AsyncGenerator<TextRow[]> {
  let page: TextRow[] = [];
  for await (const item of items) {
    if (page.push(rowOf(item)) < PAGE_ROWS) continue;
    yield page;
    page = [];
  }
  yield page;
}

/** The items of several sources, of which `width` are asked at a time. */
export async function* interleaved<Item>(sources: readonly AsyncIterator<Item>[], width: number): AsyncGenerator<Item> {
  for (const waiting = [...sources]; waiting.length > 0; ) {
    const steps = await Promise.all(
      waiting.splice(0, width).map(async (source) => ({ source, step: await source.next() })),
    );
    for (const { source, step } of steps) {
      if (step.done) continue;
      waiting.push(source);
      yield step.value;
    }
  }
}
