/*
 * Spice's types for a result's numbers. Inside a query the engine's own stand, which are as exact and often faster, and
 * need no cast that a source might not take. Mostly only the schema changes, since the bytes are the same.
 */

import { type Batch, type BatchStream, type Column, isValid } from '../../../contracts/batch.ts';
import { SpiceError } from '../../../contracts/errors.ts';
import { type DataType, type Schema, sameType } from '../../../contracts/types.ts';
import { bytesOf, viewOf } from '../../../encoding/layout.ts';
import { engineTypeName, quoteIdentifier } from '../../../sql/quote.ts';
import { FINE_INTERVAL } from '../../../sql/rewrite/intervals.ts';
import type { Output } from '../../../sql/rewrite/spice-dialect.ts';
import { sameName } from '../../../sql/scope.ts';

type Outputs = readonly Output[] | undefined;

function announcedType(own: DataType, wanted: Output['type']): DataType {
  if (!wanted || wanted.inexact) return own;
  if (own.kind === 'timestamp' && own.zoned && wanted.kind === 'timestamp' && wanted.zone) return wanted;
  if (wanted.kind === 'interval' && sameType(own, FINE_INTERVAL)) return { kind: 'interval' };
  if (own.kind === 'int' && wanted.kind === 'int')
    return own.bits === 64 && own.signed && (wanted.bits === 64 || (wanted.bits === 32 && wanted.signed))
      ? wanted
      : own;
  return own.kind === 'decimal' && wanted.kind === 'decimal' && own.scale === wanted.scale && own.precision <= 38
    ? wanted
    : own;
}

/** The very same array if nothing changes. */
export function announcedSchema(schema: Schema, outputs: Outputs): Schema {
  if (outputs?.length !== schema.length) return schema;
  const announced = schema.map((field, at) => {
    const { name, type: wanted } = outputs[at] as Output;
    const type = sameName(name, field.name) ? announcedType(field.type, wanted) : field.type;
    return type === field.type || sameType(type, field.type) ? field : { name: field.name, type };
  });
  return announced.every((field, at) => field === schema[at]) ? schema : announced;
}

function narrowed(column: Column): Column {
  const halves = viewOf(column, Int32Array);
  const values = new Int32Array(column.length);
  for (let row = 0; row < values.length; row++) {
    const low = halves[2 * row] as number;
    if (halves[2 * row + 1] !== low >> 31 && isValid(column, row)) {
      throw new SpiceError('invalid_query', 'A result is too large for Int32. Cast an operand to BIGINT.');
    }
    values[row] = low;
  }
  return { ...column, values: bytesOf(values) };
}

/** Turns batches of `own` into those of its `announcedSchema`. */
export function converter(own: Schema, announced: Schema): (batch: Batch) => Batch {
  const narrows = announced.map(
    (field, at) => field !== own[at] && field.type.kind === 'int' && field.type.bits === 32,
  );
  if (!narrows.includes(true)) return (batch) => batch;
  return ({ length, columns }) => ({
    length,
    columns: columns.map((column, at) => (narrows[at] ? narrowed(column) : column)),
  });
}

export function announcedStream(stream: BatchStream, outputs: Outputs): BatchStream {
  const schema = announcedSchema(stream.schema, outputs);
  if (schema === stream.schema) return stream;
  const convert = converter(stream.schema, schema);
  return {
    schema,
    async next() {
      const batch = await stream.next();
      try {
        return batch && convert(batch);
      } catch (error) {
        stream.close();
        throw error;
      }
    },
    close: () => stream.close(),
  };
}

/** The query, whose columns are `schema`, with Spice's types. */
export function announcedSql(sql: string, schema: Schema, outputs: Outputs): string {
  const announced = announcedSchema(schema, outputs);
  if (announced === schema) return sql;
  const list = announced.map(
    (field, at) =>
      `${field === schema[at] ? `#${at + 1}` : `CAST(#${at + 1} AS ${engineTypeName(field.type)})`} AS ${quoteIdentifier(field.name)}`,
  );
  return `SELECT ${list.join(', ')} FROM (${sql})`;
}
