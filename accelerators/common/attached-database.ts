import { setTimeout as sleep } from 'node:timers/promises';
import type { Store } from '../../src/contracts/commit.ts';
import type { PluginContext } from '../../src/contracts/connector.ts';
import type { Engine, EngineTransaction } from '../../src/contracts/engine.ts';
import { messageOf, throwIfAborted } from '../../src/contracts/errors.ts';
import { quoteString } from '../../src/sql/quote.ts';

const RETRY_MILLISECONDS = 50;
/** How long a load waits for older queries to finish, so that it can reuse the space they hold. */
const PATIENCE_MILLISECONDS = 5000;

const attachments = new WeakMap<Engine, number>();

/**
 * A database attached to the engine.
 *
 * Only a checkpoint compresses rows in memory and frees a replaced table's blocks in a file. Bulk loads
 * never cause one, and the engine refuses one while a load runs or a query from before the last swap does.
 * Forcing it would stall new queries, so it is retried until it fits.
 */
export class AttachedDatabase implements Store<EngineTransaction> {
  readonly isInPlace = true;
  readonly name: string;
  readonly #context: PluginContext;
  /** The tables replaced since the last checkpoint. */
  readonly #replaced = new Set<string>();
  #attempt: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;
  #closed = false;

  private constructor(name: string, context: PluginContext) {
    this.name = name;
    this.#context = context;
  }

  static async attach(context: PluginContext, path: string, options: readonly string[]): Promise<AttachedDatabase> {
    const number = (attachments.get(context.engine) ?? 0) + 1;
    attachments.set(context.engine, number);
    const name = `accelerated_${number}`;
    await context.engine.run(`ATTACH ${quoteString(path)} AS ${name} (${['TYPE duckdb', ...options].join(', ')})`);
    return new AttachedDatabase(name, context);
  }

  transaction(task: (transaction: EngineTransaction) => Promise<void>): Promise<void> {
    return this.#context.engine.transaction(task);
  }

  /** Waits a while for the checkpoint that frees the table's last copy but one. */
  async makeRoom(table: string, signal: AbortSignal | undefined): Promise<void> {
    const deadline = performance.now() + PATIENCE_MILLISECONDS;
    while (this.#replaced.has(table) && !this.#closed && performance.now() < deadline) {
      throwIfAborted(signal);
      await this.#checkpoint();
      if (this.#replaced.has(table)) await sleep(RETRY_MILLISECONDS);
    }
  }

  /** Checkpoints now if the engine allows, and otherwise as soon as it does. Never fails. */
  async compact(table: string): Promise<void> {
    while (this.#attempt) await this.#attempt;
    this.#replaced.add(table);
    await this.#checkpoint();
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#retry);
    await this.#attempt;
    await this.#context.engine.run(`DETACH DATABASE IF EXISTS ${this.name}`);
  }

  async #checkpoint(): Promise<void> {
    if (this.#closed) return;
    this.#attempt ??= this.#tryCheckpoint().finally(() => {
      this.#attempt = undefined;
    });
    await this.#attempt;
  }

  async #tryCheckpoint(): Promise<void> {
    clearTimeout(this.#retry);
    try {
      await this.#context.engine.run(`CHECKPOINT ${this.name}`);
    } catch (error) {
      if (messageOf(error).includes('Cannot CHECKPOINT')) {
        this.#retry = setTimeout(() => this.#checkpoint(), 5 * RETRY_MILLISECONDS).unref();
        return;
      }
      this.#context.log.warn(`Could not compact accelerated data: ${messageOf(error)}`);
    }
    this.#replaced.clear();
  }
}
