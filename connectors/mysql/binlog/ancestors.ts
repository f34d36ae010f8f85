/*
 * InnoDB carries out ON DELETE and ON UPDATE rules below the log, so the log shows only the change to the parent. A
 * followed table therefore watches every table whose changes can reach it, through any chain of foreign keys.
 *
 * A delete that cascades straight from a parent is repeated on the copy. Any other change that may have reached the
 * table makes it load again, since the rows in between are not known.
 */
import { type Definition, type ForeignKey, readDefinition, sameName } from './definition.ts';
import type { Server } from './server.ts';

export interface Ancestor {
  readonly definition: Definition;
  /** The followed table's foreign keys by which a delete here is repeated on the copy. */
  readonly repeated: ForeignKey[];
  /** A delete here may also change the followed table in other ways. */
  deleteReloads: boolean;
  /** So may a change to one of these columns. */
  readonly updateReloads: Set<string>;
}

/** By `Server.nameKey`. A table that refers to itself is its own ancestor. */
export async function readAncestors(
  server: Server,
  followed: Definition,
  canRepeat: (key: ForeignKey) => boolean,
  signal: AbortSignal,
): Promise<Map<string, Ancestor>> {
  const ancestors = new Map<string, Ancestor>();

  async function parentOf({ parent }: ForeignKey): Promise<Ancestor> {
    const name = server.nameKey(parent.database, parent.table);
    const ancestor = ancestors.get(name) ?? {
      definition: await readDefinition(server, parent, signal),
      repeated: [],
      deleteReloads: false,
      updateReloads: new Set(),
    };
    ancestors.set(name, ancestor);
    return ancestor;
  }

  async function watchDeletes(key: ForeignKey): Promise<void> {
    const parent = await parentOf(key);
    if (parent.deleteReloads) return;
    parent.deleteReloads = true;
    await watchRemovals(parent.definition);
  }

  async function watchRemovals({ foreignKeys }: Definition): Promise<void> {
    for (const key of foreignKeys) if (key.onDelete === 'remove') await watchDeletes(key);
  }

  /** Watches for what can change the key's own columns. */
  async function watchChanges(key: ForeignKey): Promise<void> {
    if (key.onDelete === 'change') await watchDeletes(key);
    if (!key.onUpdate) return;
    const { definition, updateReloads } = await parentOf(key);
    for (const column of key.parentColumns) {
      if (updateReloads.has(column)) continue;
      updateReloads.add(column);
      for (const above of definition.foreignKeys) {
        if (above.columns.some((each) => sameName(each, column))) await watchChanges(above);
      }
    }
  }

  for (const key of followed.foreignKeys) {
    await watchChanges(key);
    if (key.onDelete !== 'remove') continue;
    const parent = await parentOf(key);
    if (canRepeat(key)) parent.repeated.push(key);
    else parent.deleteReloads = true;
    await watchRemovals(parent.definition);
  }
  return ancestors;
}
