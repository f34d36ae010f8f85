// Moves a copy from a slot and a publication of its own, which the first position format has, to the shared stream.
import { hostname } from 'node:os';
import type { Batch } from '../../../src/contracts/batch.ts';
import type { ConnectionOptions } from '../../../src/drivers/postgres/options.ts';
import { pause } from '../../../src/util/pause.ts';
import { isPartitioned } from './identity.ts';
import type { Facts } from './lineage.ts';
import { parseLsn } from './lsn.ts';
import { type Change, Pgoutput } from './pgoutput.ts';
import type { TableSlotPosition } from './position.ts';
import { dropPublication, listingsIn } from './publication.ts';
import { Sender } from './sender.ts';
import { type Slot, TABLE_SLOT_PATTERN } from './slots.ts';
import { digest, oneValue, type Query } from './statements.ts';
import { precedes } from './visibility.ts';

const PAGE_BYTES = 512 * 1024;
const POLL_INTERVAL = 10;

export const tableSlotOf = (projectDirectory: string, dataset: string): string =>
  `spice_${digest([hostname(), projectDirectory, dataset])}`;

/** `name` is quoted. */
export const tablePublicationOf = (name: string, id: number): string => `spice_${digest([name, id])}`;

/** Whether the slot still holds all that has happened to the copy's table. `facts` are of the publication that it read. */
export function tableSlotContinues(position: TableSlotPosition, slot: Slot | undefined, facts: Facts): boolean {
  const { server, table, identity, publication, typeParts } = facts;
  if (!slot?.isWhole || !slot.confirmed || parseLsn(slot.confirmed) > parseLsn(position.lsn)) return false;
  const listing = listingsIn(table, publication.name).find(
    ({ relation, isForSchema }) => relation === table.id && !isForSchema,
  );
  const columns = table.columns.map(({ name, typeId, modifier, generated }) => ({
    name,
    typeId,
    modifier,
    generated: generated !== '',
  }));
  const signature = digest([table.id, columns, identity.isDeferrable ? null : identity.key]);
  const lineage = digest([...server, `${publication.id}/${listing?.id ?? ''}`, signature]);
  // That digest misses rewritten values and changed partitions, so the catalog must be older than the slot's horizon too.
  const isAsMade = publication.version === listing?.version;
  const rows = [...(isAsMade ? [] : [publication]), ...table.columns, ...typeParts];
  const isUnaltered = rows.every(({ version }) => precedes(version, Number(slot.horizon)));
  return lineage === position.lineage && isUnaltered && !isPartitioned(table);
}

interface Drain {
  readonly options: ConnectionOptions;
  readonly position: TableSlotPosition;
  readonly publication: string;
  readonly table: number;
  /** It reads at least this far. */
  readonly end: bigint;
  decode(changes: readonly Change[]): Batch;
  hasten(position: bigint): void;
}

/** The changes that a table's own slot still holds. Returns the position that they end at. */
export async function* drain(setting: Drain, signal: AbortSignal): AsyncGenerator<Batch, bigint> {
  const { options, position, publication, table, end, decode, hasten } = setting;
  const sender = await Sender.connect(options, signal);
  try {
    const from = parseLsn(position.lsn);
    const output = new Pgoutput(sender.client, { slot: position.slot, from, publications: [publication], wake() {} });
    const changes: Change[] = [];
    for (let bytes = 0; ; ) {
      const event = output.next();
      if (!event) {
        await pause(POLL_INTERVAL, signal);
        output.stream.ask();
        hasten(end);
      } else if (event.kind === 'end' && event.position >= end) {
        if (changes.length > 0) yield decode(changes);
        return event.position;
      } else if (event.kind === 'change' && event.table === table) {
        changes.push(event.change);
        bytes += event.bytes;
        if (bytes < PAGE_BYTES) continue;
        bytes = 0;
        yield decode(changes.splice(0));
      }
    }
  } finally {
    sender.close();
  }
}

/** A table's publication served every runtime that followed it, so these go only with the last such slot. */
export async function dropTablePublications(query: Query, names: Set<string>): Promise<void> {
  const sql = `SELECT EXISTS (SELECT FROM pg_catalog.pg_replication_slots
    WHERE slot_name ~ '${TABLE_SLOT_PATTERN}' AND database = current_database()) AS value`;
  if (names.size === 0 || (await oneValue<boolean>(query, sql))) return;
  for (const name of names) if (names.delete(name)) await dropPublication(query, name);
}
