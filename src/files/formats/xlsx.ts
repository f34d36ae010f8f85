import type { ObjectInfo } from '../../contracts/object-store.ts';
import type { FileContext, OpenReader } from '../file-format.ts';
import { type CsvLayout, layoutOf, noRecords } from './csv/layout.ts';
import { csvOpener } from './csv/reader.ts';
import { Converter } from './office.ts';

const PIECE_LENGTH = 256 * 1024;

/** A sheet is read as the CSV that it would be saved as, so titles, names and types are found in the same way. */
export const openWorkbooks: OpenReader<CsvLayout> = (objects, opening, known) => {
  const converter = new Converter({ kind: 'xlsx', sheet: opening.params.xlsx_sheet });
  const csvOf = async (object: ObjectInfo, context: FileContext) =>
    (await converter.textsOf([object], context))[0] as string;
  return csvOpener('xlsx', {
    async layoutOf(object, dialect, context) {
      const start = { compression: 'uncompressed', recodeFrom: undefined, hasUtf8Mark: false, isWhole: true } as const;
      const layout = layoutOf(object, { ...start, text: await csvOf(object, context) }, dialect);
      if (!layout) throw noRecords(object);
      return { ...layout, isUntidy: true };
    },
    async *textOf(object, _layout, context) {
      const text = await csvOf(object, context);
      for (let at = 0; at < text.length; at += PIECE_LENGTH) yield text.slice(at, at + PIECE_LENGTH);
    },
  })(objects, opening, known);
};
