/* Reads a table's column from a file that was written under any of the table's earlier schemas. */
import { engineTypeName, quoteIdentifier, quoteString } from '../sql/quote.ts';
import { sameName } from '../sql/scope.ts';
import type { LakeColumn } from './model.ts';
import type { StoredColumn } from './stored-columns.ts';

export function findStored(among: readonly StoredColumn[], column: LakeColumn): StoredColumn | undefined {
  const { id, storedNames } = column;
  if (id !== undefined && among.some((each) => each.id !== undefined)) return among.find((each) => each.id === id);
  if (!storedNames) throw new Error('it has no field ids, and the table has no mapping by name');
  return (
    among.find(({ name }) => storedNames.includes(name)) ??
    among.find(({ name }) => storedNames.some((each) => sameName(each, name)))
  );
}

const isNested = (kind: string): boolean => kind === 'struct' || kind === 'list' || kind === 'map';

function rebuiltStruct(value: string, stored: StoredColumn, column: LakeColumn, depth: number): string | undefined {
  const { isUnwrapped } = stored;
  let isSame = !isUnwrapped && stored.children.length === column.children.length;
  const members = column.children.map((child, at) => {
    const found = findStored(stored.children, child);
    const member = found && (isUnwrapped ? value : `struct_extract(${value}, ${quoteString(found.name)})`);
    const other = found && rebuilt(member as string, found, child, depth);
    isSame &&= found === stored.children[at] && found?.name === child.name && !other;
    return `${quoteIdentifier(child.name)} := CAST(${other ?? member ?? 'NULL'} AS ${engineTypeName(child.type)})`;
  });
  const packed = `struct_pack(${members.join(', ')})`;
  return isSame ? undefined : isUnwrapped ? packed : `CASE WHEN ${value} IS NOT NULL THEN ${packed} END`;
}

/** Undefined where a cast is all that it takes, which keeps the engine's pushdown. */
function rebuilt(value: string, stored: StoredColumn, column: LakeColumn, depth: number): string | undefined {
  const { type, children } = column;
  if (isNested(type.kind) ? stored.kind !== type.kind : isNested(stored.kind))
    throw new Error(`its column '${stored.name}' does not have the shape of the table's '${column.name}'`);
  const item = `spice_item${depth}`;
  const child = (at: number, sql: string): string | undefined =>
    rebuilt(sql, stored.children[at] as StoredColumn, children[at] as LakeColumn, depth + 1);
  switch (type.kind) {
    case 'struct':
      return rebuiltStruct(value, stored, column, depth);
    case 'list': {
      const each = child(0, item);
      return each && `list_transform(${value}, lambda ${item}: ${each})`;
    }
    case 'map': {
      const key = child(0, `${item}.key`);
      const mapped = child(1, `${item}.value`);
      const entry = `{'key': ${key ?? `${item}.key`}, 'value': ${mapped ?? `${item}.value`}}`;
      return (key ?? mapped) && `map_from_entries(list_transform(map_entries(${value}), lambda ${item}: ${entry}))`;
    }
    case 'utf8':
      if (column.isUuid) return `CAST(${value} AS UUID)`;
      return stored.kind === 'bytes' ? `decode(${value})` : undefined;
    case 'timestamp':
      // A cast would go through the calendar, at many times the cost.
      return stored.kind === 'int96' && type.zoned ? `make_timestamptz(epoch_us(${value}))` : undefined;
    default:
      return undefined;
  }
}

/** The column's SQL over a file's own. Undefined if the file lacks it. */
export function mappedSql(among: readonly StoredColumn[], column: LakeColumn): string | undefined {
  const stored = findStored(among, column);
  if (!stored) return undefined;
  const value = quoteIdentifier(stored.name);
  return `CAST(${rebuilt(value, stored, column, 0) ?? value} AS ${engineTypeName(column.type)})`;
}
