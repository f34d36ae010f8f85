// Makes the source ready to send a table's changes: the publication first, and then the slot.
import { pause } from '../../../src/util/pause.ts';
import type { FollowedDatabase } from './database.ts';
import { type Description, describe } from './description.ts';
import { cannotFollow, harmOfPublishing } from './identity.ts';
import type { Facts } from './lineage.ts';
import { factsOf, type OpenedTable, tableIn } from './opened-table.ts';
import { covers, dropPublication, isOurs, publish, unpublish } from './publication.ts';
import type { HeldSlot } from './slot-keeper.ts';
import { findSlot, isUnread, markedPublications, OWN_NAME } from './slots.ts';
import type { Query } from './statements.ts';
import { tablePublicationOf } from './table-slots.ts';
import { precedes, untilWritersEnd } from './visibility.ts';

/** How long the tables of an earlier run are given to come back, before a new publication joins theirs. */
const GATHERING = 1000;

export interface Admitted {
  readonly facts: Facts;
  /** Under the publication that the table had before streams were shared. */
  readonly formerFacts: Facts | undefined;
  readonly slot: HeldSlot;
  /** Resolves once the slot can be read with the publication. Only a table that is to be loaded needs it. */
  awaitPublication(): Promise<void>;
}

/** Drops the publications of runtimes that were killed, and had no lasting slot. */
async function sweep(query: Query, own: string): Promise<void> {
  for (const publication of await markedPublications(query)) {
    const { name, isOwned } = publication;
    if (isOwned && name !== own && OWN_NAME.test(name) && isUnread(publication))
      await dropPublication(query, name).catch(() => undefined);
  }
}

/** A table keeps a publication of its own if somebody else made that, or if its named slot has been reading it. */
function choosePublication(database: FollowedDatabase, opened: OpenedTable, { publications }: Description): string {
  const { pg_publication: named, pg_replication_slot: slot } = opened.dataset.params;
  const former = publications.find(({ name }) => name === tablePublicationOf(opened.name, opened.table.id));
  if (named !== undefined || !former) return named ?? database.ownPublication;
  const isHarmless = !harmOfPublishing(opened.table, opened.serverVersion, former.sendsGenerated);
  if (!former.isOwned || (slot !== undefined && isHarmless)) return former.name;
  database.retired.add(former.name);
  return database.ownPublication;
}

/** `claim` records the table's publication, before anything is made at the source. */
export async function admit(
  database: FollowedDatabase,
  opened: OpenedTable,
  claim: (publication: string) => Promise<void>,
  signal: AbortSignal,
): Promise<Admitted> {
  const { serverVersion, types, dataset } = opened;
  const query = database.query(signal);
  const former = dataset.params.pg_publication ?? tablePublicationOf(opened.name, opened.table.id);
  const look = (): Promise<Description> => {
    const publications = [database.ownPublication, former, ...database.reading.publications];
    return describe(query, { tables: [opened.table.id], publications, types }, serverVersion);
  };

  async function prepare(name: string, before: Description): Promise<Description> {
    const table = tableIn(opened, before);
    if (table instanceof Error) throw table;
    const publication = before.publications.find((each) => each.name === name);
    if (publication && !isOurs(publication)) return before;
    const harm = harmOfPublishing(table, serverVersion, publication?.sendsGenerated ?? true);
    if (harm) {
      await unpublish(query, name, [table.id]);
      throw cannotFollow(table, harm);
    }
    if (publication && covers(publication, table)) return before;
    await publish(query, { name, table, serverVersion, exists: publication !== undefined, slot: database.slotName() });
    return look();
  }

  /** Before Postgres 18, a change from before a publication was made fails the whole stream. */
  async function awaitPublication({ publication }: Facts, slot: HeldSlot): Promise<void> {
    if (database.reading.publications.includes(publication.name)) return;
    const { horizon } = (await findSlot(query, slot.name)) ?? {};
    if (!horizon || precedes(publication.version, Number(horizon))) return;
    await untilWritersEnd(query, undefined, signal);
    if (database.claims.some(({ note }) => note.publication !== publication.name)) await pause(GATHERING, signal);
    await database.stream.catchUp(signal);
  }

  const name = choosePublication(database, opened, await look());
  await claim(name);
  return database.changing.run(async () => {
    const sender = await database.connect(signal);
    if (!database.reading.slot) await sweep(query, database.ownPublication);
    const description = await prepare(name, await look());
    const streamed = [name, ...database.reading.publications];
    const under = (names: readonly string[]): Description => ({
      ...description,
      publications: description.publications.filter((each) => names.includes(each.name)),
    });
    const facts = factsOf(opened, under(streamed), name, sender.server);
    if (facts instanceof Error) throw facts;
    const formerFacts = factsOf(opened, under([former]), former, sender.server);
    const slot = await database.acquireSlot(sender, signal);
    return {
      facts,
      slot,
      formerFacts: formerFacts instanceof Error ? undefined : formerFacts,
      awaitPublication: () => awaitPublication(facts, slot),
    };
  }, signal);
}
