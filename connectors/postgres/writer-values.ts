import { batchesOf, type Column } from '../../src/contracts/batch.ts';
import type { Engine, TypedRelation } from '../../src/contracts/engine.ts';
import { SpiceError } from '../../src/contracts/errors.ts';
import type { DataType, Field } from '../../src/contracts/types.ts';
import { ROW_ID } from '../../src/contracts/writer.ts';
import { TypeId } from '../../src/drivers/postgres/type-ids.ts';
import type { PostgresTypes, TypeUse } from '../../src/drivers/postgres/types.ts';
import { bufferOf, offsetsOf, valuesOf } from '../../src/encoding/layout.ts';
import { quoteIdentifier, quoteString } from '../../src/sql/quote.ts';
import type { TableColumn } from './catalog.ts';

/*
 * Rows travel as a JSON parameter whose scalars are all text. `json_to_recordset` reads each with its column's own input
 * function, so a value that is too long fails, where a cast would cut it.
 */

const PARAMETER_BYTES = 16 * 1024 * 1024;

/** Engine rows on their way to Postgres. */
export interface SentRows {
  /** What follows FROM. It is named `v`, and reads the parameter. */
  readonly from: string;
  /** The value for each column other than `ROW_ID`, by its quoted name. */
  readonly values: ReadonlyMap<string, string>;
  /** Parameters that together hold all the rows. */
  portions(signal: AbortSignal): AsyncIterable<Buffer>;
}

/** A row's table, which matters under partitioning, and its place there. */
export const rowIdOf = (alias: string): string => `concat(${alias}.tableoid, ' ', ${alias}.ctid)`;

export const isSentRow = (alias: string): string => `${alias}.ctid = v.place AND ${alias}.tableoid = v.relation`;

const isJson = (format: number): boolean => format === TypeId.json || format === TypeId.jsonb;

/** The engine's SQL that spells a value as Postgres reads it, keeping the shape of lists and structs. */
function spelling(types: PostgresTypes, sql: string, type: DataType, use: TypeUse, depth = 0): string {
  const { typeId, modifier } = types.resolve(use);
  const format = types.formatOf(typeId);
  const parts = types.definitions.get(typeId)?.parts ?? [];
  switch (type.kind) {
    case 'list': {
      const item = type.item.kind === 'list' ? use : { ...(parts[0] as TypeUse), modifier };
      return `list_transform(${sql}, lambda x${depth}: ${spelling(types, `x${depth}`, type.item, item, depth + 1)})`;
    }
    case 'struct': {
      const members = type.fields.map(({ name, type: member }, at) => {
        const value = `struct_extract(${sql}, ${quoteString(name)})`;
        return `${quoteString(name)}: ${spelling(types, value, member, parts[at] as TypeUse, depth + 1)}`;
      });
      return `CASE WHEN ${sql} IS NOT NULL THEN {${members.join(', ')}} END`;
    }
    case 'fixedList':
      return `'(' || ${sql}[1] || ',' || ${sql}[2] || ')'`;
    case 'binary':
      return typeId === TypeId.bytea ? `'\\x' || hex(${sql})` : `hex(${sql})`;
    case 'decimal':
      // A numeric without a declared scale would keep the zeros that the engine pads it with.
      return modifier < 0 ? `regexp_replace(${sql}::VARCHAR, '\\.?0+$', '')` : `${sql}::VARCHAR`;
    default:
      if (depth > 0 && format === TypeId.money)
        throw new SpiceError('invalid_query', 'A money value inside an array or a composite type cannot be written.');
      return `${sql}::${depth > 0 && isJson(format) ? 'JSON' : 'VARCHAR'}`;
  }
}

/** How a column is declared to `json_to_recordset`, and read from there. */
function receiving(types: PostgresTypes, column: TableColumn, sql: string): { declared: string; value: string } {
  const format = types.formatOf(column.typeId);
  // Declared as JSON, the text would be taken for a JSON string.
  if (isJson(format)) return { declared: 'text', value: `CAST(${sql} AS ${column.typeName})` };
  if (format !== TypeId.money) return { declared: column.typeName, value: sql };
  // Money is read as a count of its smallest unit.
  const unit = 'power(CAST(10 AS numeric), -scale(CAST(CAST(0 AS money) AS numeric)))';
  return { declared: 'numeric', value: `CAST(${sql} * ${unit} AS money)` };
}

async function* portionsOf(engine: Engine, query: string, signal: AbortSignal): AsyncGenerator<Buffer> {
  let pieces: Uint8Array[] = [];
  let bytes = 0;
  function take(): Buffer {
    const portion = Buffer.concat([...pieces, Buffer.from(']')]);
    // Each row starts with a comma.
    portion.write('[');
    pieces = [];
    bytes = 0;
    return portion;
  }
  for await (const { length, columns } of batchesOf(await engine.stream(query, { signal }))) {
    const column = columns[0] as Column;
    const piece = bufferOf(valuesOf(column)).subarray(0, offsetsOf(column)[length]);
    pieces.push(piece);
    bytes += piece.length;
    if (bytes >= PARAMETER_BYTES) yield take();
  }
  if (bytes > 0) yield take();
}

export function sentRows(
  engine: Engine,
  types: PostgresTypes,
  columns: readonly TableColumn[],
  rows: TypedRelation,
): SentRows {
  const values = new Map<string, string>();
  const members = rows.schema.flatMap(({ name, type }: Field, at) => {
    const sql = quoteIdentifier(name);
    if (name === ROW_ID.name) {
      return [
        { key: 'relation', declared: 'oid', text: `split_part(${sql}, ' ', 1)` },
        { key: 'place', declared: 'tid', text: `split_part(${sql}, ' ', 2)` },
      ];
    }
    const column = columns.find((candidate) => candidate.name === name) as TableColumn;
    const { declared, value } = receiving(types, column, `v.c${at}`);
    values.set(sql, value);
    return [{ key: `c${at}`, declared, text: spelling(types, `r.${sql}`, type, column) }];
  });
  const row = `to_json({${members.map(({ key, text }) => `${key}: ${text}`).join(', ')}})`;
  return {
    from: `json_to_recordset($1) AS v (${members.map(({ key, declared }) => `${key} ${declared}`).join(', ')})`,
    values,
    portions: (signal) => portionsOf(engine, `SELECT ',' || ${row}::VARCHAR FROM ${rows.sql} AS r`, signal),
  };
}
