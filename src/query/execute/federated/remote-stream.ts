import { setMaxListeners } from 'node:events';
import type { Batch, BatchStream } from '../../../contracts/batch.ts';
import type { Engine } from '../../../contracts/engine.ts';
import { abortError } from '../../../contracts/errors.ts';
import type { RemoteSelect } from '../../../contracts/remote.ts';
import type { Scan } from '../../../contracts/table.ts';
import type { Schema } from '../../../contracts/types.ts';
import { printStatement } from '../../../sql/remote/select.ts';
import { traced } from '../../../telemetry/tasks.ts';
import { withCleanUp } from '../../streams.ts';
import { sourceError } from './staging.ts';

/**
 * A source's answer to a whole query, passed on without the engine. It resolves with the first batch in
 * hand, so a source that rejects the query does so while another way can still be tried.
 */
export function openRemoteStream(
  engine: Engine,
  select: RemoteSelect,
  schema: Schema,
  label: string,
  signal: AbortSignal,
): Promise<BatchStream> {
  const statement = { sql: printStatement(select), schema, purpose: 'stream' } as const;
  const open = () => firstBatchOf(engine, (until) => select.source.run(statement, until), schema, label, signal);
  return traced(signal, 'source_query', statement.sql, { datasets: label }, open);
}

async function firstBatchOf(
  engine: Engine,
  run: (signal: AbortSignal) => Promise<Scan>,
  schema: Schema,
  label: string,
  querySignal: AbortSignal,
): Promise<BatchStream> {
  const stop = new AbortController();
  const onAbort = (): void => stop.abort(querySignal.reason);
  const detach = (): void => querySignal.removeEventListener('abort', onAbort);
  const fail = (error: unknown): never => {
    detach();
    throw sourceError(label, error);
  };
  if (querySignal.aborted) onAbort();
  querySignal.addEventListener('abort', onAbort);
  const { signal } = stop;
  // Each table that the statement mentions may listen.
  setMaxListeners(0, signal);
  const scan = await run(signal).catch(fail);
  if (scan.kind === 'relation') {
    const release = (): void => {
      detach();
      scan.release?.();
    };
    const stream = await engine.stream(`FROM ${scan.sql}`, { signal }).catch((error) => {
      release();
      return fail(error);
    });
    return { ...withCleanUp(stream, release), schema };
  }

  const batches = scan.batches[Symbol.asyncIterator]();
  let finished = false;
  const pull = async (): Promise<Batch | undefined> => {
    const step = await batches.next().catch(fail);
    if (!step.done) return step.value;
    // A stream that was closed must not look finished.
    if (signal.aborted && !finished) fail(abortError(signal));
    finished = true;
    detach();
    return undefined;
  };
  const held = [await pull()];
  return {
    schema,
    next: async () => (held.length > 0 ? held.pop() : pull()),
    close() {
      detach();
      if (finished) return;
      stop.abort();
      void batches.return?.().catch(() => undefined);
    },
  };
}
