import type { ObjectInfo } from '../../../contracts/object-store.ts';
import { type DataType, UTF8 } from '../../../contracts/types.ts';
import type { FileContext, OpenReader } from '../../file-format.ts';
import { spool } from '../../spool.ts';
import type { CsvLayout } from '../csv/layout.ts';
import { csvOpener } from '../csv/reader.ts';
import { Converter } from '../office.ts';
import type { LastRows, Sheet } from './sheet.ts';

const PIECE_LENGTH = 256 * 1024;

/** A sheet is read as the CSV that it would be saved as, so titles and names are found in the same way. */
export const openWorkbooks: OpenReader<CsvLayout> = (objects, opening, known) => {
  const { xlsx_sheet, xlsx_decimal_separator, xlsx_date_order, xlsx_strip_symbols } = opening.params;
  const converter = new Converter<Sheet>({ kind: 'xlsx', sheet: xlsx_sheet, decimalSeparator: xlsx_decimal_separator });
  const sheetOf = async (object: ObjectInfo, context: FileContext) =>
    (await converter.convert([object], context))[0] as Sheet;
  // These parameters say how to read numbers and dates that were typed as text.
  const parsesText = Boolean(xlsx_decimal_separator ?? xlsx_date_order ?? xlsx_strip_symbols);

  function typeFrom(row: number, { text = -1, duration = -1, time = -1 }: LastRows = {}): DataType | undefined {
    if (text >= row && !parsesText) return UTF8;
    if (duration >= row) return { kind: 'interval' };
    return time >= row ? { kind: 'time', unit: 'microsecond' } : undefined;
  }

  return csvOpener('xlsx', {
    async startOf(object, _length, context) {
      const { text, lastRows } = await sheetOf(object, context);
      const cellTypesFrom = (row: number) => Array.from(lastRows, (column) => typeFrom(row, column));
      return {
        compression: 'uncompressed',
        recodeFrom: undefined,
        hasUtf8Mark: false,
        isWhole: true,
        text,
        cellTypesFrom,
      };
    },
    fileOf: async (object, _layout, _purpose, context) =>
      spool([Buffer.from((await sheetOf(object, context)).text)], context.engine),
    async *textOf(object, _layout, context) {
      const { text } = await sheetOf(object, context);
      for (let at = 0; at < text.length; at += PIECE_LENGTH) yield text.slice(at, at + PIECE_LENGTH);
    },
  })(objects, opening, known);
};
