import { chosenType, type DatasetSource } from '../../src/contracts/connector.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { Logger } from '../../src/contracts/logger.ts';
import type { Literal } from '../../src/contracts/table.ts';
import { type DataType, FLOAT64, UTF8 } from '../../src/contracts/types.ts';
import type { PostgresSource } from '../../src/drivers/postgres/source.ts';
import { TypeId } from '../../src/drivers/postgres/type-ids.ts';
import type { PostgresTerm, StoredColumn } from '../../src/sql/dialects/postgres.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import type { RemoteColumn } from '../../src/sql/remote/table.ts';
import type { TableColumn } from './catalog.ts';

/** How a column is read, given the SQL that names it. */
type Reading = (reference: string) => PostgresTerm;

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

/** For a column whose own equality is looser than ours: it finds the candidates, by an index if there is one. */
function candidates(reference: string, spell: (value: Literal) => string | undefined): PostgresTerm['matches'] {
  return (values) => {
    const list = values.map(spell);
    return list.includes(undefined) ? undefined : `(${reference} IN (${list.join(', ')}))`;
  };
}

function storedSpelling(
  { types }: PostgresSource,
  { typeId, declaredId }: TableColumn,
): StoredColumn['spells'] | undefined {
  if (typeId === TypeId.uuid) return (text) => UUID.test(text);
  if (typeId === TypeId.bpchar) return (text) => !text.endsWith(' ');
  // A domain over an enum has no equality operator.
  const definition = declaredId === typeId ? types.definitions.get(typeId) : undefined;
  return definition?.kind === 'enum' ? (text) => definition.labels.includes(text) : undefined;
}

function textReading(source: PostgresSource, column: TableColumn): Reading {
  const { typeId, collation } = column;
  const isPlain = typeId === TypeId.text || typeId === TypeId.varchar;
  const spells = storedSpelling(source, column);
  const isCitext = source.types.definitions.get(typeId)?.name === 'citext';
  return (reference) => {
    const sql = isPlain ? reference : `CAST(${reference} AS text)`;
    const matches = candidates(reference, (value) => source.dialect.literal(value));
    if (collation === 'loose') return { sql: `(${sql} COLLATE "C")`, type: UTF8, matches };
    return {
      sql,
      type: UTF8,
      bytewise: collation === 'bytewise',
      stored: spells && { sql: reference, typeId, spells },
      matches: isCitext ? matches : undefined,
    };
  };
}

/** Sent only where the constant needs no escape, since those differ between servers. */
const plainString = ({ text }: Literal): string | undefined => (/^[ -&(-[\]-~]*$/.test(text) ? `'${text}'` : undefined);

function reading(source: PostgresSource, column: TableColumn, type: DataType): Reading {
  const { typeId } = column;
  if (type.kind === 'utf8') {
    if (source.flavour === 'postgres') return textReading(source, column);
    const isText = typeId === TypeId.text || typeId === TypeId.varchar || typeId === TypeId.bpchar;
    return (sql) => ({ sql, type, matches: isText ? candidates(sql, plainString) : undefined });
  }
  if (typeId === TypeId.oid) return (sql) => ({ sql: `CAST(${sql} AS bigint)`, type });
  const opaque = typeId === TypeId.money || (type.kind === 'binary' && typeId !== TypeId.bytea);
  return (sql) => ({ sql, type, opaque });
}

function asText(source: PostgresSource, column: TableColumn): Reading {
  if (source.flavour === 'postgres') return textReading(source, column);
  return (sql) => ({ sql: `CAST(${sql} AS varchar(65535))`, type: UTF8 });
}

/** For `columns[].type`. Where this gives another type, the runtime casts that. */
function chosenReading(source: PostgresSource, column: TableColumn, chosen: DataType): Reading {
  if (source.types.formatOf(column.typeId) !== TypeId.numeric) {
    const usual = source.types.map(column)?.type;
    return usual && (chosen.kind !== 'utf8' || usual.kind === 'utf8')
      ? reading(source, column, usual)
      : asText(source, column);
  }
  // A numeric may be NaN, or have more digits than any decimal here, so it never passes through its usual type.
  if (chosen.kind === 'float') return (sql) => ({ sql: `CAST(${sql} AS float8)`, type: FLOAT64 });
  if (chosen.kind === 'decimal') return (sql) => ({ sql, type: chosen });
  return asText(source, column);
}

function readingOf(
  source: PostgresSource,
  column: TableColumn,
  dataset: DatasetSource,
  log: Logger,
): Reading | undefined {
  const chosen = chosenType(dataset, column.name);
  if (chosen) return chosenReading(source, column, chosen);
  const mapped = source.types.map(column);
  const action = dataset.unsupportedTypeAction;
  if (mapped && !(mapped.optional && action)) return reading(source, column, mapped.type);
  const problem = `Column "${column.name}" has the unsupported type ${column.typeName}`;
  switch (action) {
    case 'string':
      return asText(source, column);
    case 'warn':
      log.warn(`Dataset ${dataset.name}: ${problem}, and is left out.`);
      return undefined;
    case 'ignore':
      return undefined;
    default: {
      const fix = 'Set unsupported_type_action to string to read it as text, or to warn or ignore to leave it out.';
      throw new SpiceError('configuration', `${problem}. ${fix}`);
    }
  }
}

/** The columns of a dataset, under any alias of its table. */
export function datasetColumns(
  source: PostgresSource,
  columns: readonly TableColumn[],
  dataset: DatasetSource,
  log: Logger,
): (alias: string) => RemoteColumn[] {
  const names = new Map<string, string>();
  const kept = columns.flatMap((column) => {
    const { name } = column;
    // A column that is added to a followed table never stops its copy.
    const isAdded = dataset.refreshMode === 'changes' && dataset.knownSchema?.every((field) => field.name !== name);
    if (isAdded && !dataset.wantsNewColumns) return [];
    const lenient = { ...dataset, unsupportedTypeAction: 'warn' as const };
    const isStrict = (dataset.unsupportedTypeAction ?? 'error') === 'error';
    const read = readingOf(source, column, isAdded && isStrict && !source.types.map(column) ? lenient : dataset, log);
    if (!read) return [];
    const twin = names.get(name.toLowerCase());
    if (twin) {
      const fix = 'Read the table through a Postgres view that renames one.';
      throw new SpiceError('configuration', `Columns "${twin}" and "${name}" differ only in case. ${fix}`);
    }
    names.set(name.toLowerCase(), name);
    return [{ name, read }];
  });
  if (kept.length === 0) throw new SpiceError('source', `Table ${dataset.path} has no column that can be read.`);
  // Every query asks again, and its aliases are few.
  const byAlias = new Map<string, RemoteColumn[]>();
  return (alias) => {
    const terms =
      byAlias.get(alias) ?? kept.map(({ name, read }) => ({ ...read(`${alias}.${quoteIdentifier(name)}`), name }));
    byAlias.set(alias, terms);
    return terms;
  };
}
