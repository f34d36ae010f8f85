import type { Batch } from '../../../src/contracts/batch.ts';
import type { FeedStep } from '../../../src/contracts/feed.ts';
import type { Page } from '../../../src/drivers/postgres/exchange.ts';
import type { Pgoutput } from './pgoutput.ts';
import { BUFFER_BYTES, type WalStream } from './wal-stream.ts';

const PAGE_BYTES = 512 * 1024;
/** How often a position that only other tables have moved is stored, so that the server can drop that log. */
const IDLE_STEP_INTERVAL = 5000;

export interface StepSetting {
  readonly stream: WalStream;
  readonly output: Pgoutput;
  /** The end of the log when the feed began. */
  readonly backlogEnd: bigint;
  /** A point that a writer is waiting for. */
  wanted(): bigint;
  decode(page: Page): Batch;
  /** Resolves once the values that these transactions left out can be found. */
  awaitValues(transactions: readonly number[]): Promise<void> | undefined;
  positionAt(lsn: bigint): string;
}

/** The changes that have arrived, and the rest of the transaction that they end in. */
async function* batchesOfStep({ stream, output, decode, awaitValues }: StepSetting): AsyncGenerator<Batch> {
  let bytes = 0;
  for (let closing = false; output.inTransaction || !closing; ) {
    if (stream.advance()) output.read(stream.bytes, stream.start);
    else {
      closing = true;
      if (output.inTransaction) await stream.more();
    }
    if (output.rows.size < PAGE_BYTES) continue;
    bytes += output.rows.size;
    closing ||= bytes >= BUFFER_BYTES;
    yield decode(output.rows.take());
  }
  if (output.rows.size > 0) yield decode(output.rows.take());
  if (output.incomplete.length > 0) await awaitValues(output.incomplete.splice(0));
}

/** Cuts the log into steps, and acknowledges each once it is stored. */
export async function* stepsOf(setting: StepSetting): AsyncGenerator<FeedStep, never> {
  const { stream, output, backlogEnd, wanted, positionAt } = setting;
  const progress = () => ({ position: positionAt(output.lsn), caughtUp: output.lsn >= backlogEnd });
  let stored = output.lsn;
  let storedAt = performance.now();
  let announced = false;
  const idleStepIsDue = (): boolean => {
    if (output.inTransaction) return false;
    if (!announced && output.lsn >= backlogEnd) return true;
    const awaited = stored < wanted() || stored < output.awaited;
    return output.lsn > stored && (awaited || performance.now() - storedAt > IDLE_STEP_INTERVAL);
  };
  for (;;) {
    while (output.rows.size === 0 && stream.advance()) output.read(stream.bytes, stream.start);
    if (output.rows.size > 0)
      yield { kind: 'changes', rows: { kind: 'batches', batches: batchesOfStep(setting) }, progress };
    else if (idleStepIsDue()) yield { kind: 'idle', progress };
    else {
      await stream.more();
      continue;
    }
    [stored, storedAt, announced] = [output.lsn, performance.now(), output.lsn >= backlogEnd];
    stream.acknowledge(stored);
  }
}
