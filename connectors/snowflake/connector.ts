import { defineConnector } from '../../src/contracts/connector.ts';
import { splitDottedName } from '../../src/contracts/table-name.ts';
import { BINARY, BOOLEAN, DATE, type DataType, FLOAT64, TIMESTAMPTZ, UTF8 } from '../../src/contracts/types.ts';
import { nameParts, readAsText } from '../../src/drivers/sources/kit.ts';
import { allRows, openTextTable, type TableShape } from '../../src/drivers/sources/text-source.ts';
import { quoteIdentifier } from '../../src/sql/quote.ts';
import { connectSnowflake, snowflakeParams } from './database.ts';

const SIMPLE: Readonly<Record<string, DataType>> = {
  FLOAT: FLOAT64,
  VARCHAR: UTF8,
  BOOLEAN,
  DATE,
  BINARY,
  TIMESTAMP_LTZ: TIMESTAMPTZ,
  TIMESTAMP_TZ: TIMESTAMPTZ,
};
const SEMI_STRUCTURED = /^(VARIANT|OBJECT|ARRAY)$/;

function typeOf(declared: string): DataType | undefined {
  const [, name = '', first = '9', scale = '0'] = /^(\w+)(?:\((\d+)(?:,(\d+))?\))?/.exec(declared) ?? [];
  const unit = Number(first) > 6 ? 'nanosecond' : 'microsecond';
  if (name === 'NUMBER') return { kind: 'decimal', precision: Number(first), scale: Number(scale) };
  return name === 'TIMESTAMP_NTZ'
    ? { kind: 'timestamp', unit, zoned: false }
    : name === 'TIME'
      ? { kind: 'time', unit }
      : SIMPLE[name];
}

export const snowflakeConnector = defineConnector({
  appendsByTime: true,
  params: snowflakeParams,
  open: (dataset, context, signal) =>
    openTextTable(
      dataset,
      context,
      () => connectSnowflake(dataset.params, context.projectDirectory),
      async (database): Promise<TableShape> => {
        const written = splitDottedName(dataset.path);
        // Snowflake folds a name without quotes to capitals.
        const name = nameParts(dataset, 3)
          .map((part, at) => quoteIdentifier(written?.[at]?.quoted ? part : part.toUpperCase()))
          .join('.');
        const rows = (await allRows(database, `DESCRIBE TABLE ${name}`, signal)) as [string, string][];
        const columns = rows.map(([column, declared]): TableShape['columns'][number] => {
          const type = typeOf(declared);
          const isJson = SEMI_STRUCTURED.test(declared);
          if (type) return { name: column, read: (sql) => ({ sql, type, opaque: declared.includes('COLLATE') }) };
          const read = (sql: string) => ({
            sql: isJson ? `TO_JSON(${sql})` : `TO_VARCHAR(${sql})`,
            type: UTF8,
            opaque: true,
          });
          return {
            name: column,
            read: isJson || readAsText(column, declared, dataset, context.log) ? read : undefined,
          };
        });
        return { name, columns };
      },
    ),
});
