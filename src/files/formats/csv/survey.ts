/*
 * Samples a dataset's files. Every file gives its names and first records, so that no column or change of type is
 * missed for being in a late file. The engine reads further into the first files, until the sample has its size.
 */
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { text } from 'node:stream/consumers';
import type { ObjectInfo } from '../../../contracts/object-store.ts';
import { type FileContext, fileError, nameOf, readFilled } from '../../file-format.ts';
import { readerArguments } from '../../file-relation.ts';
import { withFile } from '../../local-file.ts';
import { spool } from '../../spool.ts';
import { totalAdvice } from './advice.ts';
import { type CsvFiles, columnsOf, type Examined } from './csv-files.ts';
import { bareSql } from './forms.ts';
import type { CsvLayout } from './layout.ts';
import { isBlank, lineOf, recordAt } from './records.ts';
import { addCells, ColumnSample } from './sample.ts';
import { marksOf } from './source.ts';

const LEAST_ROWS_OF_A_FILE = 10;
const MOST_ROWS_OF_A_HEAD = 1000;
const TAIL_BYTES = 8192;
const MOST_TOTALS_NAMED = 3;

export interface Survey {
  /** By the name that a column has in the first file that holds it. */
  readonly columns: ReadonlyMap<string, ColumnSample>;
  readonly layouts: ReadonlyMap<ObjectInfo, CsvLayout>;
  /** The files that the engine has read to their end. */
  readonly checked: ReadonlySet<ObjectInfo>;
  readonly warnings: readonly string[];
}

async function lastRowOf({ path, layout }: Examined): Promise<readonly string[] | undefined> {
  const tail = await text(createReadStream(path, { start: Math.max(0, (await stat(path)).size - TAIL_BYTES) }));
  const records = tail
    .split(/[\r\n]+/)
    .slice(1)
    .map((line) => recordAt(line, 0, marksOf(layout)));
  return records.findLast((record) => !isBlank(record))?.values;
}

/** Throws unless the files can be parts of one table. */
export function checkRelated(
  object: ObjectInfo,
  { names, header }: CsvLayout,
  [firstObject, first]: readonly [ObjectInfo, CsvLayout],
  isKnown: (name: string) => boolean,
): void {
  const other = `'${nameOf(firstObject)}'`;
  if (header.length === 0 && names.length !== first.names.length) {
    const widths = `${names.length} columns and ${other} has ${first.names.length}`;
    throw fileError(
      object,
      `it has ${widths}, and there is no header to match them by. Give the files headers, or move one out.`,
    );
  }
  if (names.some(isKnown)) return;
  throw fileError(object, `its header shares no column with ${other}. Give it the same header, or move it out.`);
}

export async function surveyFiles(
  files: CsvFiles,
  objects: readonly ObjectInfo[],
  context: FileContext,
): Promise<Survey> {
  const { engine, signal } = context;
  let wanted = context.params.schema_infer_max_records;
  const share = Math.max(LEAST_ROWS_OF_A_FILE, Math.ceil(wanted / objects.length));
  const heads = await readFilled(objects, context, async (object) => ({
    object,
    ...(await files.head(object, objects.length > 1 ? Math.min(share, MOST_ROWS_OF_A_HEAD) : 0, context)),
  }));
  const byKey = new Map<string, { name: string; sample: ColumnSample; times: Map<string, number> }>();
  function columnOf(name: string) {
    const column = byKey.get(name.toLowerCase()) ?? { name, sample: new ColumnSample(), times: new Map() };
    byKey.set(name.toLowerCase(), column);
    return column;
  }
  const bare = bareSql('value', files.dialect);
  const layouts = new Map<ObjectInfo, CsvLayout>();
  const checked = new Set<ObjectInfo>();
  const warnings: string[] = [];

  for (const { object, layout, rows, isWhole } of heads) {
    const [first] = layouts;
    if (first) checkRelated(object, layout, first, (name) => byKey.has(name.toLowerCase()));
    const columns = layout.names.map(columnOf);
    if (first && (wanted <= 0 || isWhole || rows.length >= share)) {
      for (const row of rows) {
        for (const [at, { times }] of columns.entries()) times.set(row[at] ?? '', (times.get(row[at] ?? '') ?? 0) + 1);
      }
      if (isWhole) warnings.push(...totalAdvice(nameOf(object), rows.at(-1)));
      layouts.set(object, layout);
      continue;
    }
    await files.examine(object, layout, context, async (file) => {
      const records = `(FROM ${file.relation} LIMIT ${wanted})`;
      const { count, blank } = await file.summary(records, 'count(*) AS count, count(COLUMNS(*))');
      const cells = `SELECT place, value, count(*) AS times FROM (
        SELECT unnest([${columnsOf(layout)}]) AS value, unnest(range(${columns.length})) AS place FROM ${records}) GROUP BY ALL`;
      await addCells(cells, bare, file.rows, (place) => columns[place]?.sample as ColumnSample);
      warnings.push(...totalAdvice(nameOf(object), await lastRowOf(file)));
      wanted -= Number(count);
      if (wanted > 0) checked.add(object);
      layouts.set(object, { ...file.layout, hasBlankRows: blank === true });
    });
  }

  const columns = [...byKey.values()];
  const lines = columns.flatMap(({ times }, place) =>
    [...times].map(([value, count]) => lineOf([String(place), value, String(count)])),
  );
  if (lines.length > 0) {
    await withFile(spool([Buffer.from(lines.join(''))], engine), (path) => {
      const cells = `FROM read_csv(${readerArguments([path])}, auto_detect = false, header = false, new_line = '\\n',
        columns = {'place': 'INTEGER', 'value': 'VARCHAR', 'times': 'BIGINT'})`;
      return addCells(
        cells,
        bare,
        (sql) => engine.rows(sql, { signal }),
        (place) => columns[place]?.sample as ColumnSample,
      );
    });
  }
  return {
    columns: new Map(columns.map(({ name, sample }) => [name, sample])),
    layouts,
    checked,
    warnings: warnings.slice(0, MOST_TOTALS_NAMED),
  };
}
