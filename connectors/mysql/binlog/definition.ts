// What the log does not say about a table: its columns' names and meanings, its key, and its foreign keys.
import { SpiceError } from '../../../src/contracts/errors.ts';
import { quoteName } from '../../../src/sql/dialects/mysql.ts';
import { shortDigest } from '../../../src/util/digest.ts';
import { columnOf, type TableColumn } from '../catalog.ts';
import { StatementError } from '../errors.ts';
import type { Server } from './server.ts';
import { type Name, unquoted } from './statements.ts';

/** Whether a change to the parent's row removes the child's, changes it, or leaves it. */
type Action = 'remove' | 'change' | undefined;

export interface ForeignKey {
  readonly columns: readonly string[];
  readonly parent: Name;
  readonly parentColumns: readonly string[];
  readonly onDelete: Action;
  readonly onUpdate: Action;
}

export interface Definition extends Name {
  readonly columns: readonly TableColumn[];
  readonly key: readonly string[] | undefined;
  /** Those that change this table's rows without a word in the log. */
  readonly foreignKeys: readonly ForeignKey[];
  /** Why it cannot be followed. */
  readonly obstacle: string | undefined;
}

const NAME = '`(?:[^`]|``)+`';
const NAMES = `\\((${NAME}(?:, ?${NAME})*)\\)`;
const FOREIGN_KEY = new RegExp(
  `^  CONSTRAINT ${NAME} FOREIGN KEY ${NAMES} REFERENCES (?:(${NAME})\\.)?(${NAME}) ${NAMES}(.*)`,
  'gm',
);
/** Other engines keep their rows elsewhere, or lose them unlogged. */
const LOGGED_ENGINES = /^(InnoDB|MyISAM|Aria|RocksDB)$/i;
const TABLE_DENIED = 1142;

const namesIn = (list = ''): string[] => (list.match(new RegExp(NAME, 'g')) ?? []).map(unquoted);

export const sameName = (a: string, b: string): boolean => a.toLowerCase() === b.toLowerCase();

export const quotedName = ({ database, table }: Name): string => `${quoteName(database)}.${quoteName(table)}`;

function foreignKeysIn(create: string, database: string): ForeignKey[] {
  const keys = Array.from(
    create.matchAll(FOREIGN_KEY),
    ([, columns, outer, table = '', parentColumns, rules = '']): ForeignKey => ({
      columns: namesIn(columns),
      parent: { database: outer ? unquoted(outer) : database, table: unquoted(table) },
      parentColumns: namesIn(parentColumns),
      onDelete: /DELETE CASCADE/.test(rules) ? 'remove' : /DELETE SET/.test(rules) ? 'change' : undefined,
      onUpdate: /UPDATE (CASCADE|SET)/.test(rules) ? 'change' : undefined,
    }),
  );
  return keys.filter(({ onDelete, onUpdate }) => onDelete ?? onUpdate);
}

function obstacleIn(create: string): string | undefined {
  if (!create.startsWith('CREATE TABLE')) return 'it is a view. Follow its tables, and define the view in the spicepod';
  const [, engine = '', options = ''] = /^\) ENGINE=(\w+)(.*)/m.exec(create) ?? [];
  if (!LOGGED_ENGINES.test(engine)) return `the log may lack changes to a table of the engine ${engine}. Use InnoDB`;
  if (/ WITH SYSTEM VERSIONING$/.test(options)) return 'it is system-versioned. Use refresh_mode full';
  return undefined;
}

/** The primary key, or else the first unique one that has only whole columns without NULLs. */
function keyIn(parts: readonly string[][]): string[] | undefined {
  const unique = parts.filter(([, nonUnique]) => nonUnique === '0');
  const partsOf = (index: string | undefined) => unique.filter(([, , name]) => name === index);
  const chosen = unique.find(([, , index]) => partsOf(index).every((part) => part[4] !== '' && part[9] !== 'YES'));
  return chosen && partsOf(chosen[2]).map((part) => part[4] as string);
}

/** Columns that were read a moment ago may be given. If they have changed since, a later digest shows it. */
export async function readDefinition(
  server: Server,
  name: Name & { readonly columns?: readonly TableColumn[] },
  signal: AbortSignal,
): Promise<Definition> {
  const quoted = quotedName(name);
  const [[, create = ''] = []] = await server.ask(`SHOW CREATE TABLE ${quoted}`, 2, signal).catch((error: unknown) => {
    if (!(error instanceof StatementError && error.errno === TABLE_DENIED)) throw error;
    const needed = 'refresh_mode changes needs SELECT on the whole of a table, and of each that cascades into it';
    throw new SpiceError('source', `${error.message} ${needed}: grant it on ${quoted}. A view cannot be followed.`);
  });
  return {
    database: name.database,
    table: name.table,
    columns: name.columns ?? (await server.ask(`SHOW FULL COLUMNS FROM ${quoted}`, 5, signal)).map(columnOf),
    key: keyIn(await server.ask(`SHOW KEYS FROM ${quoted}`, 10, signal)),
    foreignKeys: server.logsCascades ? [] : foreignKeysIn(create, name.database),
    obstacle: obstacleIn(create),
  };
}

/** It changes with anything that bears on reading the first `width` columns. */
export function digestOf({ columns, key, foreignKeys, obstacle }: Definition, width: number): string {
  const layout = columns.slice(0, width).map(({ name, declared, collation }) => [name, declared, collation]);
  return shortDigest(JSON.stringify([layout, key, foreignKeys, obstacle]));
}

export const placeIn = ({ columns }: Definition, name: string): number =>
  columns.findIndex((each) => sameName(each.name, name));
