import { numberKinds } from './number-formats.ts';
import { isTrue, Package, WorkbookProblem } from './package.ts';
import { readSheet, type Sheet, sharedStrings } from './sheet.ts';

export interface SheetChoice {
  /** A name, or a number from 1. By default, the one visible sheet that has cells. */
  readonly sheet?: string | undefined;
  readonly decimalSeparator?: string | undefined;
}

export function readWorkbook(bytes: Uint8Array, { sheet: wanted, decimalSeparator }: SheetChoice): Sheet {
  const workbook = new Package(bytes);
  const path = workbook.relationshipsOf('').find(({ kind }) => kind === 'officeDocument')?.path ?? 'xl/workbook.xml';
  const parts = workbook.relationshipsOf(path);
  const elements = workbook.elements(path);
  const attributesOf = (name: string) =>
    elements.filter((each) => each.name === name).map(({ attributes }) => attributes);
  const partOf = (kind: string) => parts.find((part) => part.kind === kind)?.path;
  const all = attributesOf('sheet').map(({ name, id, state = 'visible' }) => ({
    name,
    state,
    ...parts.find((part) => part.id === id),
  }));
  const sheets = all.filter(({ kind }) => kind === 'worksheet');
  if (sheets.length === 0) throw new Error('it has no worksheet');
  const setting = {
    strings: sharedStrings(workbook, partOf('sharedStrings')),
    kinds: numberKinds(workbook, partOf('styles')),
    is1904: isTrue(attributesOf('workbookPr')[0]?.date1904),
    isUncalculated: isTrue(attributesOf('calcPr')[0]?.fullCalcOnLoad),
    decimalSeparator,
  };
  const read = (sheet: (typeof sheets)[number]): Sheet => readSheet(workbook, sheet.path as string, setting);
  const namesOf = (some: typeof sheets): string => some.map(({ name }) => `'${name}'`).join(', ');

  if (wanted !== undefined) {
    const chosen = sheets.find(({ name }) => name === wanted) ?? all[Number(wanted) - 1];
    if (chosen?.kind === 'worksheet') return read(chosen);
    throw new WorkbookProblem(`it has no sheet '${wanted}'. Set xlsx_sheet to one of ${namesOf(sheets)}.`);
  }
  const filledOf = (some: typeof sheets) =>
    some.map((sheet) => ({ ...sheet, content: read(sheet) })).filter(({ content }) => content.text !== '');
  const visible = filledOf(sheets.filter(({ state }) => state === 'visible'));
  const filled = visible.length > 0 ? visible : filledOf(sheets);
  if (filled.length > 1)
    throw new WorkbookProblem(`it has the sheets ${namesOf(filled)}. Set xlsx_sheet to the one to read.`);
  return filled[0]?.content ?? { text: '', lastRows: [] };
}
