// Slots and publications as any connection sees them.
import { SpiceError } from '../../../src/contracts/errors.ts';
import { pause } from '../../../src/util/pause.ts';
import { MARK } from './publication.ts';
import { literal, type Query } from './statements.ts';

/** The sender of a connection that has just died takes a moment to let go of its slot. */
const RELEASE_ATTEMPTS = 50;
const RELEASE_WAIT = 60;
/** The first key of the advisory locks by which a connection says that it reads a publication. */
const READER_LOCK = 0x53_70_54_73;

/** Starts the names of the slots and publications that the user did not name. */
export const OWN_PREFIX = 'spice_stream_';
export const OWN_NAME = RegExp(`^${OWN_PREFIX}[0-9a-f]{12}$`);
/** The names from when each dataset had a slot, and each table a publication. */
export const TABLE_SLOT_PATTERN = '^spice_[0-9a-f]{12}$';

export interface Slot {
  readonly user: number | null;
  readonly confirmed: string | null;
  /** It decodes nothing with a catalog older than this transaction. */
  readonly horizon: string | null;
  /** It still holds the log that it needs. */
  readonly isWhole: boolean;
  readonly isCompatible: boolean;
}

export async function findSlot(query: Query, name: string): Promise<Slot | undefined> {
  const [slot] = await query<Slot>(`
    SELECT active_pid AS user, confirmed_flush_lsn AS confirmed, catalog_xmin AS horizon,
      wal_status IS DISTINCT FROM 'lost' AND to_json(s) ->> 'conflicting' IS DISTINCT FROM 'true'
        AND to_json(s) ->> 'invalidation_reason' IS NULL AS "isWhole",
      coalesce(plugin = 'pgoutput' AND database = current_database(), false) AS "isCompatible"
    FROM pg_catalog.pg_replication_slots s WHERE slot_name = ${literal(name)}`);
  return slot;
}

/** The slot once nothing is using it, or undefined if there is none. `abandoned` are senders that nobody listens to. */
export async function idleSlot(
  query: Query,
  name: string,
  signal: AbortSignal,
  abandoned: ReadonlySet<number> = new Set(),
): Promise<Slot | undefined> {
  for (let attempt = 1; ; attempt++) {
    const slot = await findSlot(query, name);
    if (!slot || (slot.isCompatible && slot.user === null)) return slot;
    if (!slot.isCompatible || attempt === RELEASE_ATTEMPTS) {
      const holder = slot.isCompatible ? `is in use by process ${slot.user}` : 'belongs to another database or program';
      const fix = 'Give each runtime its own pg_replication_slot for each database.';
      throw new SpiceError('source', `The replication slot ${name} ${holder}. ${fix}`);
    }
    // Over a stalled connection the sender does not hear that its reader has gone.
    if (attempt > 1 && abandoned.has(slot.user as number))
      await query(`SELECT pg_terminate_backend(${slot.user})`).catch(() => undefined);
    await pause(RELEASE_WAIT, signal);
  }
}

/** Does nothing if it is in use, missing or another database's. */
export async function dropSlot(query: Query, name: string): Promise<void> {
  await query(`
    SELECT pg_drop_replication_slot(slot_name) FROM pg_catalog.pg_replication_slots
    WHERE slot_name = ${literal(name)} AND NOT active AND plugin = 'pgoutput' AND database = current_database()`);
}

const lockKey = (name: string): string => `(hashtext(${name}) & 2147483647)`;

/** SQL that says, for as long as its session lasts, that it reads a publication. */
export const readerLock = (publication: string): string =>
  `pg_advisory_lock_shared(${READER_LOCK}, ${lockKey(literal(publication))})`;

export interface MarkedPublication {
  readonly name: string;
  /** The slot that it was made for. */
  readonly slot: string;
  readonly hasSlot: boolean;
  /** The processes that read it. */
  readonly readers: readonly number[];
  readonly isOwned: boolean;
}

/** The publications that runtimes have made. */
export const markedPublications = (query: Query): Promise<MarkedPublication[]> =>
  query(`
    SELECT pubname AS name, slot, pg_has_role(pubowner, 'USAGE') AS "isOwned",
      EXISTS (SELECT FROM pg_catalog.pg_replication_slots WHERE slot_name = slot) AS "hasSlot",
      ARRAY(
        SELECT pid FROM pg_catalog.pg_locks JOIN pg_catalog.pg_database d ON d.oid = database AND datname = current_database()
        WHERE locktype = 'advisory' AND classid = ${READER_LOCK} AND objid = ${lockKey('pubname')}) AS readers
    FROM pg_catalog.pg_publication p, obj_description(p.oid, 'pg_publication') AS comment,
      substr(comment, ${MARK.length + 1}) AS slot
    WHERE starts_with(comment, ${literal(MARK)}) ORDER BY 1`);

/** No runtime reads it, and none that has stopped can go on with it. */
export const isUnread = ({ hasSlot, readers }: MarkedPublication): boolean => !hasSlot && readers.length === 0;
