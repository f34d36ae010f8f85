import type { Change } from '../../src/contracts/accelerator.ts';
import type { Engine, RunOptions, TypedRelation } from '../../src/contracts/engine.ts';
import type { Filter } from '../../src/contracts/table.ts';
import type { Field } from '../../src/contracts/types.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { type DataFile, filesFor, liveRows, matchingIds, parquetOf, type StoredFile, type Version } from './version.ts';
import type { NewFile, Writer } from './writer.ts';

/** What it takes to make the next version. */
export interface Editing {
  readonly engine: Engine;
  readonly folder: string;
  readonly writer: Writer;
  readonly run: RunOptions;
}

/** Gives the new files their rows' ids. */
export function withFiles(version: Version, added: readonly NewFile[]): Version {
  let { nextRow } = version;
  const files = added.map((file) => {
    nextRow += file.rows;
    return { ...file, firstRow: nextRow - file.rows };
  });
  return { ...version, files: [...version.files, ...files], nextRow };
}

export function withoutFiles(version: Version, gone: readonly DataFile[]): Version {
  const files = version.files.filter((file) => !gone.includes(file));
  const deleted = Object.fromEntries(
    Object.entries(version.deleted).filter(([name]) => !gone.some((file) => file.name === name)),
  );
  return { ...version, files, deleted, deletionLists: Object.keys(deleted).length > 0 ? version.deletionLists : [] };
}

/** The range of the first column of the rows to remove, which most files lie outside. */
async function rangeOf({ engine, run }: Editing, remove: TypedRelation): Promise<Filter[]> {
  const { name: column, type } = remove.schema[0] as Field;
  const quoted = quoteIdentifier(column);
  const [range] = await engine.rows(
    `SELECT min(${quoted})::VARCHAR AS low, max(${quoted})::VARCHAR AS high FROM ${remove.sql} HAVING count(${quoted}) = count(*) AND count(*) > 0`,
    run,
  );
  const literal = (text: unknown) => ({
    type,
    text: type.kind === 'timestamp' ? String(text).replace(/\+00$/, '') : String(text),
  });
  return range
    ? [
        { kind: 'compare', column, operator: '>=', value: literal(range.low) },
        { kind: 'compare', column, operator: '<=', value: literal(range.high) },
      ]
    : [];
}

/** `ids` is a query for the `id` of live rows, all of them in `candidates`. */
export async function withDeletions(
  { engine, folder, writer, run }: Editing,
  version: Version,
  candidates: readonly DataFile[],
  ids: string,
): Promise<Version> {
  const list = await writer.deletionList(ids);
  if (!list) return version;
  const bounds = candidates.map(({ firstRow, rows }) => firstRow + rows - 1);
  const [counted] = await engine.rows(
    `SELECT map_values(histogram(id, [${bounds.join(', ')}]::BIGINT[])) AS counts FROM ${parquetOf(folder, [list])}`,
    run,
  );
  const counts = counted?.counts as bigint[];
  return withList(
    version,
    list,
    candidates.map((file, at) => [file, Number(counts[at])]),
  );
}

/** `counts` says how many of the list's rows lie in each file. */
function withList(version: Version, list: StoredFile, counts: readonly (readonly [DataFile, number])[]): Version {
  const deleted = { ...version.deleted };
  for (const [{ name }, count] of counts) if (count > 0) deleted[name] = (deleted[name] ?? 0) + count;
  const next = { ...version, deleted, deletionLists: [...version.deletionLists, list] };
  return withoutFiles(
    next,
    next.files.filter((file) => liveRows(next, file) === 0),
  );
}

export async function withoutIds(
  { writer }: Editing,
  version: Version,
  found: ReadonlyMap<DataFile, readonly number[]>,
): Promise<Version> {
  // The engine splits a text faster than it parses a list.
  const ids = `SELECT unnest(string_split('${[...found.values()].join(',')}', ','))::BIGINT AS id`;
  const list = found.size > 0 ? await writer.deletionList(ids) : undefined;
  const counts = [...found].map(([file, { length }]) => [file, length] as const);
  return list ? withList(version, list, counts) : version;
}

export async function withoutRows(editing: Editing, version: Version, change: Change<TypedRelation>): Promise<Version> {
  const { remove, removesNulls } = change;
  const candidates = remove ? filesFor(version, await rangeOf(editing, remove)) : [];
  if (!remove || candidates.length === 0) return version;
  const ids = matchingIds(editing.folder, version, candidates, remove, removesNulls);
  return withDeletions(editing, version, candidates, ids);
}
