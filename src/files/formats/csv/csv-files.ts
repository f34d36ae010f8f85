import { messageOf } from '../../../contracts/errors.ts';
import { type ObjectInfo, StoreError } from '../../../contracts/object-store.ts';
import { arrowTypeName } from '../../../contracts/types.ts';
import { quoteString } from '../../../sql/quote.ts';
import { blameFile, type FileContext, fileError } from '../../file-format.ts';
import { readerArguments } from '../../file-relation.ts';
import { withFile } from '../../local-file.ts';
import { restartAdvice } from '../../schema-check.ts';
import { type LocalFile, spool } from '../../spool.ts';
import { shown } from './advice.ts';
import type { Dialect } from './dialect.ts';
import { bareSql, misfitSql } from './forms.ts';
import { type CsvHead, type CsvLayout, readHead } from './layout.ts';
import { lineOfRecord } from './line-numbers.ts';
import { hasPlainRows } from './plain-rows.ts';
import { tidied } from './records.ts';
import { type CsvSource, explain, marksOf, readCsv } from './source.ts';
import { type CsvType, NOTHING } from './types.ts';

/** One file with every column as text. */
export interface Examined {
  readonly layout: CsvLayout;
  readonly path: string;
  readonly relation: string;
  rows(sql: string): Promise<Record<string, unknown>[]>;
  /** One row of `aggregates` over `records`, with `blank` for whether any has no values. Throws if they were misread. */
  summary(records: string, aggregates: string): Promise<Record<string, unknown>>;
}

/** What mixed line ends, lines of spaces and repeated headers do to the engine. */
const MAY_BE_UNTIDY = /Expected Number of Columns|invalid state|unterminated quote|repeated header/i;

export const columnsOf = ({ names }: CsvLayout): string[] => names.map((_, index) => `c${index}`);

/** In a file of one column, an empty line is a NULL. */
export const blankSql = (layout: CsvLayout): string =>
  layout.names.length > 1
    ? columnsOf(layout)
        .map((column) => `${column} IS NULL`)
        .join(' AND ')
    : 'false';

/** Files that were joined keep their headers, and perhaps their byte-order marks. */
const repeatSql = ({ header, isUntidy }: CsvLayout): string =>
  header.length < 2 || isUntidy
    ? 'false'
    : header.map((name, at) => `trim(coalesce(c${at}, ''), ' "\ufeff') = ${quoteString(name)}`).join(' AND ');

/** A quote that is only text, and runs on to another, takes in the tabs and line ends of whole rows. */
function runOnSql(layout: CsvLayout, dialect: Dialect): string {
  if (layout.marks.delimiter !== '\t' || dialect.quoteIsDeclared) return 'false';
  return columnsOf(layout)
    .map((column) => `(contains(${column}, chr(10)) AND contains(${column}, chr(9)))`)
    .join(' OR ');
}

/** Reads and checks the files of one dataset. */
export class CsvFiles {
  readonly dialect: Dialect;
  readonly #source: CsvSource;

  constructor(dialect: Dialect, source: CsvSource) {
    this.dialect = dialect;
    this.#source = source;
  }

  head(object: ObjectInfo, rowCount: number, context: FileContext): Promise<CsvHead> {
    return readHead(object, this.dialect, rowCount, (length) => this.#source.startOf(object, length, context));
  }

  /** As plain UTF-8, or for a scan compressed if the engine can read it so. */
  localise(object: ObjectInfo, layout: CsvLayout, purpose: 'check' | 'scan', context: FileContext): Promise<LocalFile> {
    if (!layout.isUntidy) return this.#source.fileOf(object, layout, purpose, context);
    const text = tidied(this.#source.textOf(object, layout, context), layout);
    return spool(text, context.engine).catch(blameFile(object, (message) => explain(message, this.dialect)));
  }

  /** Throws unless every value fits the type at its place. */
  check(object: ObjectInfo, start: CsvLayout, types: readonly CsvType[], context: FileContext): Promise<CsvLayout> {
    const { dialect } = this;
    return this.examine(object, start, context, async ({ layout, path, relation, rows, summary }) => {
      // Among text alone, the quick check would pass a repeated header.
      const isWorthTrying = dialect.hasHeader && !layout.isUntidy && types.some(({ forms }) => forms);
      if (isWorthTrying && (await hasPlainRows(path, layout, types, context.signal))) return layout;
      const misfits = types.map(({ forms, isDressed }, at) => {
        const value = isDressed ? bareSql(`c${at}`, dialect) : `c${at}`;
        return `WHEN ${forms ? misfitSql(value, forms) : 'false'} THEN ${at}`;
      });
      const misfitPlace = `CASE ${misfits.join(' ')} END`;
      // The engine validates the encoding of just the columns that a query reads.
      const all = await summary(relation, `count(${misfitPlace}) AS misfits, count(COLUMNS(*))`);
      if (Number(all.misfits) === 0) return { ...layout, hasBlankRows: all.blank === true };
      const [first] = await rows(`SELECT record, place, [${columnsOf(layout)}][place + 1] AS value
        FROM (SELECT *, row_number() OVER () AS record, ${misfitPlace} AS place FROM ${relation})
        WHERE place IS NOT NULL LIMIT 1`);
      const place = Number(first?.place);
      const line = await lineOfRecord(path, marksOf(layout), layout, Number(first?.record) + Number(dialect.hasHeader));
      const misfit = types[place] as CsvType;
      const type = misfit === NOTHING ? 'unnamed and otherwise empty' : arrowTypeName(misfit.type);
      const marker = `If it stands for no value, list it in ${dialect.prefix}_null_values.`;
      const problem = `line ${line} has ${shown(first?.value)} in the column '${layout.names[place]}', which is ${type}`;
      throw fileError(
        object,
        `${problem}. ${restartAdvice(context, true)}${/\d/.test(String(first?.value)) ? '' : ` ${marker}`}`,
      );
    });
  }

  /** If the engine cannot read the file, it is given a tidied copy, and its complaint about that one stands. */
  examine<Result>(
    object: ObjectInfo,
    start: CsvLayout,
    context: FileContext,
    use: (file: Examined) => Promise<Result>,
  ): Promise<Result> {
    const { dialect } = this;
    const blame = blameFile(object, (message) => explain(message, dialect));
    const rows = (sql: string) => context.engine.rows(sql, { signal: context.signal }).catch(blame);
    function examined(layout: CsvLayout, path: string): Examined {
      async function summary(records: string, aggregates: string): Promise<Record<string, unknown>> {
        const [row = {}] =
          await rows(`SELECT bool_or(${blankSql(layout)}) AS blank, bool_or(${repeatSql(layout)}) AS repeats,
          bool_or(${runOnSql(layout, dialect)}) AS runs_on, ${aggregates} FROM ${records}`);
        if (row.repeats) blame(new Error('a line is a repeated header'));
        if (!row.runs_on) return row;
        const fix = `Set ${dialect.prefix}_quote to none if its quotes are only text, or to '"' if that is meant.`;
        throw fileError(object, `a line opens a quote that takes in later lines and their tabs. ${fix}`);
      }
      return {
        layout,
        path,
        rows,
        summary,
        relation: readCsv(readerArguments([path]), layout, dialect, 'uncompressed'),
      };
    }
    const attempt = (layout: CsvLayout): Promise<Result> =>
      withFile(this.localise(object, layout, 'check', context), (path) => use(examined(layout, path)));
    return attempt(start).catch((error) => {
      const mayHelp = error instanceof StoreError && !start.isUntidy && MAY_BE_UNTIDY.test(messageOf(error.cause));
      return mayHelp ? attempt({ ...start, isUntidy: true }) : Promise.reject(error);
    });
  }
}
