/*
 * Keeps one slot, and the connection that holds it.
 *
 * The slot is lasting while some copy is, and temporary otherwise. A connection streams only once and takes its
 * temporary slot with it. So to read from further back, or to change its kind, a new connection copies the slot first.
 */
import { randomBytes } from 'node:crypto';
import { SpiceError } from '../../../src/contracts/errors.ts';
import type { ConnectionOptions } from '../../../src/drivers/postgres/options.ts';
import { parseLsn } from './lsn.ts';
import { Sender } from './sender.ts';
import { dropSlot, findSlot, idleSlot, OWN_PREFIX } from './slots.ts';
import type { Query } from './statements.ts';

export interface SlotSetting {
  /** Of the lasting slot. */
  readonly name: string;
  /** The user chose the name, so a temporary slot has it too. */
  readonly isNamed: boolean;
  readonly query: Query;
  /** Ends the connection. */
  readonly signal: AbortSignal;
  /** The processes of this runtime's earlier connections. It adds its own. */
  readonly senders: Set<number>;
  options(): ConnectionOptions;
}

export interface HeldSlot {
  readonly name: string;
  readonly isLasting: boolean;
  /** The earliest position that it could give when it was taken. */
  readonly oldest: bigint;
}

const spareName = (): string => `${OWN_PREFIX}${randomBytes(6).toString('hex')}`;

export class SlotKeeper {
  slot: HeldSlot | undefined;
  readonly #setting: SlotSetting;
  #sender: Sender | undefined;
  #hasStreamed = false;

  constructor(setting: SlotSetting) {
    this.#setting = setting;
  }

  /** The connection, which is made anew if it was lost before it streamed. The reader hears of any later loss. */
  async connect(publication: string): Promise<Sender> {
    if (this.#sender && (this.#sender.isOpen || this.#hasStreamed)) return this.#sender;
    this.slot = undefined;
    this.#sender = await this.#newSender([publication]);
    return this.#sender;
  }

  /** Takes up the lasting slot, or makes one. With `isSpoilt`, the one that is there cannot be read. */
  async acquire(sender: Sender, isLasting: boolean, isSpoilt: boolean): Promise<HeldSlot> {
    const { query, signal, senders } = this.#setting;
    const name = this.#nameOf(isLasting);
    const found = await idleSlot(query, name, signal, senders);
    let oldest = isLasting && !isSpoilt && found?.isWhole ? found.confirmed : undefined;
    if (!oldest) {
      if (found) await dropSlot(query, name);
      const lifetime = isLasting ? '' : 'TEMPORARY';
      const created = await sender.command(
        `CREATE_REPLICATION_SLOT "${name}" ${lifetime} LOGICAL pgoutput NOEXPORT_SNAPSHOT`,
      );
      oldest = created.consistent_point as string;
    }
    this.slot = { name, isLasting, oldest: parseLsn(oldest) };
    return this.slot;
  }

  /** A connection that can stream from a position, with its slot. Any earlier one is closed. */
  async prepare(from: bigint, isLasting: boolean, publications: readonly string[]): Promise<[Sender, HeldSlot]> {
    const { query } = this.#setting;
    const earlier = this.#sender as Sender;
    const held = this.slot as HeldSlot;
    const isReusable = !this.#hasStreamed && held.isLasting === isLasting;
    this.#hasStreamed = true;
    if (isReusable) await earlier.announce(publications);
    else await this.#handOver(earlier, held, isLasting, publications);
    const slot = this.slot as HeldSlot;
    // The server would start further on without a word.
    const { confirmed } = (await findSlot(query, slot.name)) ?? {};
    if (confirmed && parseLsn(confirmed) <= from) return [this.#sender as Sender, slot];
    throw new SpiceError('source', `The replication slot ${slot.name} has been dropped or moved by another program.`);
  }

  async #handOver(earlier: Sender, held: HeldSlot, isLasting: boolean, publications: readonly string[]): Promise<void> {
    const { query, signal, senders } = this.#setting;
    const sender = await this.#newSender(publications);
    this.#sender = sender;
    const name = this.#nameOf(isLasting);
    const copy = (from: string, to: string, isTemporary: boolean) =>
      sender.command(`SELECT pg_copy_logical_replication_slot('${from}', '${to}', ${isTemporary})`);
    const vacate = async (slot: string): Promise<void> => {
      await idleSlot(query, slot, signal, senders);
      await dropSlot(query, slot);
    };
    if (held.isLasting && isLasting) {
      earlier.close();
      await idleSlot(query, name, signal, senders);
      return;
    }
    const isSameName = name === held.name;
    const first = isSameName ? spareName() : name;
    if (isLasting && !isSameName) await vacate(name);
    await copy(held.name, first, isSameName || !isLasting);
    earlier.close();
    await vacate(held.name);
    if (isSameName) {
      await copy(first, name, !isLasting);
      await sender.command(`DROP_REPLICATION_SLOT "${first}"`);
    }
    this.slot = { ...held, name, isLasting };
  }

  #nameOf(isLasting: boolean): string {
    return isLasting || this.#setting.isNamed ? this.#setting.name : spareName();
  }

  async #newSender(publications: readonly string[]): Promise<Sender> {
    const { options, signal, senders } = this.#setting;
    const sender = await Sender.connect(options(), signal);
    senders.add(sender.processId);
    await sender.announce(publications);
    return sender;
  }
}
