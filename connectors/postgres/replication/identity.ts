// Whether a table can be followed, by which key, and whether publishing it would harm the application that writes it.
import { SpiceError } from '../../../src/contracts/errors.ts';
import type { DescribedRelation, DescribedTable } from './description.ts';

export const cannotFollow = ({ relations: [{ name }] }: DescribedTable, problem: string): SpiceError =>
  new SpiceError('source', `Cannot follow the changes of ${name}: ${problem}`);

export const isPartitioned = ({ relations }: DescribedTable): boolean => relations[0].kind === 'p';

/** The relations that hold the rows. Each logs its changes by its own replica identity. */
export const leavesOf = ({ relations }: DescribedTable): DescribedRelation[] =>
  relations.filter(({ kind }) => kind !== 'p');

export interface Identity {
  /** Undefined if the table has no key, and sends whole rows. */
  readonly key: readonly string[] | undefined;
  /** Nothing keeps the key unique inside a transaction. */
  readonly isDeferrable: boolean;
}

const logs = (leaf: DescribedRelation, key: readonly string[]): boolean =>
  leaf.sendsWholeRows || key.every((column) => leaf.identity?.includes(column));

/** How the table's changes name their rows, or why they cannot be followed. */
export function identityOf(table: DescribedTable): Identity | SpiceError {
  const [root] = table.relations;
  const leaves = leavesOf(table);
  const refusal = (problem: string): SpiceError => cannotFollow(table, problem);
  if (!isPartitioned(table) && (root.kind !== 'r' || table.relations.length > 1))
    return refusal('it is a view, or a table that others inherit. Use another refresh_mode.');
  const unlogged = leaves.find(({ kind, isLogged }) => kind !== 'r' || !isLogged);
  if (unlogged) {
    const fix = 'Make it an ordinary logged table, or use another refresh_mode.';
    return refusal(`${unlogged.name} is unlogged or foreign, so the log does not hold its changes. ${fix}`);
  }
  if (table.hidesRows) {
    const fix = 'Use another refresh_mode.';
    return refusal(`row-level security hides rows from this user, and replication would send them all. ${fix}`);
  }
  const keys = [root.identity, root.isKeyDeferrable ? null : root.primaryKey].filter((key) => key !== null);
  const key = keys.find((candidate) => leaves.every((leaf) => logs(leaf, candidate)));
  if (key) return { key, isDeferrable: false };
  const lacking = leaves.find((leaf) => (keys[0] ? !logs(leaf, keys[0]) : !leaf.sendsWholeRows));
  if (!lacking) return { key: root.primaryKey ?? undefined, isDeferrable: true };
  const full = `run ALTER TABLE ${lacking.name} REPLICA IDENTITY FULL`;
  const subject = lacking === root ? 'it' : `its partition ${lacking.name}`;
  if (lacking.isKeyDeferrable)
    return refusal(`${subject} has no replica identity, since a deferrable key cannot be one. To follow it, ${full}.`);
  if (root.primaryKey)
    return refusal(`${subject} has no replica identity that holds the key. Set it to DEFAULT, or ${full}.`);
  return refusal(`${subject} has no replica identity. Add a primary key, or ${full} and set primary_key.`);
}

/**
 * Postgres refuses to update or delete the rows of a published table unless it can send their replica identity. This
 * says why it would, now or in the table's next partition.
 */
export function harmOfPublishing(
  table: DescribedTable,
  serverVersion: number,
  sendsGenerated: boolean,
): string | undefined {
  const [root] = table.relations;
  if (isPartitioned(table) && (!root.primaryKey || root.isKeyDeferrable)) {
    const fix = 'Add a primary key that is not deferrable, or publish it yourself and set pg_publication.';
    return `a new partition would have no replica identity, so publishing the table would make its updates fail. ${fix}`;
  }
  if (serverVersion < 180_000) return undefined;
  const unsent = table.columns.find(
    ({ name, generated }) =>
      (generated === 'v' || (generated === 's' && !sendsGenerated)) &&
      leavesOf(table).some((leaf) => logs(leaf, [name])),
  );
  const fix = 'Use a replica identity without that column, such as a primary key.';
  return (
    unsent &&
    `its replica identity holds the generated column "${unsent.name}", so publishing it would make its updates fail. ${fix}`
  );
}
