import { messageOf } from '../../../contracts/errors.ts';
import { type ObjectInfo, StoreError } from '../../../contracts/object-store.ts';
import { arrowTypeName, type Schema } from '../../../contracts/types.ts';
import { quoteIdentifier } from '../../../sql/quote.ts';
import { blameFile, type FileContext, fileError, type OpenReader } from '../../file-format.ts';
import { nativeScan, readerArguments } from '../../file-relation.ts';
import { withFile } from '../../local-file.ts';
import { checkNames, SAMPLE_MORE } from '../../schema-check.ts';
import { type Dialect, dialectOf } from './dialect.ts';
import { CsvFile, type CsvSource, compressionOf, explain, marksOf, readCsv, TEXT_FILES } from './file.ts';
import { formBitSql, misfitSql, needsOtherForms } from './forms.ts';
import type { CsvLayout } from './layout.ts';
import { lineOfRecord } from './line-numbers.ts';
import { hasPlainRows } from './plain-rows.ts';
import { type CsvType, inferTypes, NOTHING, TEXT } from './types.ts';

type ColumnTypes = ReadonlyMap<string, CsvType>;

/** One file with every column as text. */
interface Examined {
  readonly layout: CsvLayout;
  readonly path: string;
  readonly relation: string;
  rows(sql: string): Promise<Record<string, unknown>[]>;
}

/** What mixed line ends and lines of spaces do to the engine. */
const MAY_BE_UNTIDY = /Expected Number of Columns|invalid state|unterminated quote/i;

const columnsOf = ({ names }: CsvLayout): string[] => names.map((_, index) => `c${index}`);

/** In a file of one column, an empty line is a NULL. */
const blankSql = (layout: CsvLayout): string =>
  layout.names.length > 1
    ? columnsOf(layout)
        .map((column) => `${column} IS NULL`)
        .join(' AND ')
    : 'false';

class CsvFiles {
  readonly #dialect: Dialect;
  readonly #source: CsvSource;

  constructor(dialect: Dialect, source: CsvSource) {
    this.#dialect = dialect;
    this.#source = source;
  }

  async infer(objects: readonly ObjectInfo[], context: FileContext, known: Schema) {
    const seen = new Map<string, number>();
    const checked = new Map<ObjectInfo, CsvLayout>();
    let wanted = context.params.schema_infer_max_records;
    let first: CsvLayout | undefined;
    for (const object of objects) {
      const { layout, columns } = await this.#examine(object, context, async (file) => ({
        layout: file.layout,
        columns: await sample(file, wanted),
      }));
      first ??= layout;
      for (const name of first.names) seen.set(name, seen.get(name) ?? 0);
      checkNames(object, layout.names, first.names);
      for (const { place, bits } of columns) {
        const name = layout.names[Number(place)] as string;
        seen.set(name, (seen.get(name) ?? 0) | Number(bits));
      }
      wanted -= Number(columns[0]?.records ?? 0);
      if (wanted <= 0) break;
      checked.set(object, { ...layout, hasBlankRows: columns.some(({ blank }) => blank) });
    }
    const knownTypes = new Map(known.map(({ name, type }) => [name, type]));
    const { types, warnings } = inferTypes(seen, knownTypes, this.#dialect, first?.delimiter === ';');
    const trailing = first?.names.slice(first.names.length - first.unnamedAtEnd) ?? [];
    for (const name of trailing) if (seen.get(name) === 0 && !knownTypes.has(name)) types.set(name, NOTHING);
    const unnamed = [...types].filter(([name, type]) => type !== NOTHING && /^column_\d+$/.test(name));
    const { prefix, hasHeader, skipRows } = this.#dialect;
    if (hasHeader && skipRows === undefined && unnamed.length > 1) {
      warnings.push(
        `The header leaves ${unnamed.length} columns unnamed. If the names are on a later line, set ${prefix}_skip_rows.`,
      );
    }
    return { types, checked, warnings };
  }

  check(object: ObjectInfo, types: ColumnTypes, context: FileContext): Promise<CsvLayout> {
    const dialect = this.#dialect;
    return this.#examine(object, context, async ({ layout, path, relation, rows }) => {
      checkNames(object, layout.names, [...types.keys()]);
      const inOrder = layout.names.map((name) => types.get(name) ?? TEXT);
      const isWorthTrying = dialect.hasHeader && !layout.isUntidy;
      if (isWorthTrying && (await hasPlainRows(path, layout, inOrder, marksOf(layout, dialect), context.signal)))
        return layout;
      const misfits = inOrder.map(
        ({ forms }, index) => `WHEN ${forms ? misfitSql(`c${index}`, forms) : 'false'} THEN ${index}`,
      );
      const misfitPlace = `CASE ${misfits.join(' ')} END`;
      // The engine validates the encoding of just the columns that a query reads.
      const [all] = await rows(
        `SELECT count(${misfitPlace}) AS misfits, bool_or(${blankSql(layout)}) AS blank, count(COLUMNS(*)) FROM ${relation}`,
      );
      if (Number(all?.misfits) === 0) return { ...layout, hasBlankRows: all?.blank === true };
      const [first] = await rows(`SELECT record, place, [${columnsOf(layout)}][place + 1] AS value
        FROM (SELECT *, row_number() OVER () AS record, ${misfitPlace} AS place FROM ${relation})
        WHERE place IS NOT NULL LIMIT 1`);
      const name = layout.names[Number(first?.place)] ?? '';
      const line = await lineOfRecord(
        path,
        marksOf(layout, dialect),
        layout,
        Number(first?.record) + Number(dialect.hasHeader),
      );
      const value = JSON.stringify(String(first?.value).slice(0, 60));
      const type =
        types.get(name) === NOTHING ? 'unnamed and otherwise empty' : arrowTypeName((types.get(name) ?? TEXT).type);
      throw fileError(object, `line ${line} has ${value} in the column '${name}', which is ${type}. ${SAMPLE_MORE}`);
    });
  }

  file(object: ObjectInfo, layout: CsvLayout): CsvFile {
    return new CsvFile(object, layout, this.#dialect, this.#source);
  }

  /** If the engine cannot read the file, it is given a tidied copy, and its complaint about that one stands. */
  async #examine<Result>(
    object: ObjectInfo,
    context: FileContext,
    use: (file: Examined) => Promise<Result>,
  ): Promise<Result> {
    const dialect = this.#dialect;
    const rows = (sql: string) =>
      context.engine
        .rows(sql, { signal: context.signal })
        .catch(blameFile(object, (message) => explain(message, dialect)));
    const attempt = (layout: CsvLayout): Promise<Result> =>
      withFile(this.file(object, layout).localise('check', context), (path) =>
        use({ layout, path, rows, relation: readCsv(readerArguments([path]), layout, dialect, 'uncompressed') }),
      );
    const layout = await this.#source.layoutOf(object, dialect, context);
    return attempt(layout).catch((error) => {
      const mayHelp = error instanceof StoreError && !layout.isUntidy && MAY_BE_UNTIDY.test(messageOf(error.cause));
      return mayHelp ? attempt({ ...layout, isUntidy: true }) : Promise.reject(error);
    });
  }
}

/** For each column, the forms in the first `count` records. */
async function sample({ layout, relation, rows }: Examined, count: number): Promise<Record<string, unknown>[]> {
  // All columns go through one expression, so that a wide file does not compile its patterns for each.
  const cells = `unnest([${columnsOf(layout)}]) AS value, unnest(range(${layout.names.length})) AS place, ${blankSql(layout)} AS blank`;
  const survey = (withOthers: boolean) =>
    rows(`SELECT place, bit_or(${formBitSql('value', withOthers)}) AS bits, sum(times)::BIGINT AS records, bool_or(blank) AS blank FROM (
      SELECT place, value, blank, count(*) AS times FROM (SELECT ${cells} FROM (FROM ${relation} LIMIT ${count})) GROUP BY ALL
    ) GROUP BY place`);
  const columns = await survey(false);
  return columns.some(({ bits }) => needsOtherForms(Number(bits))) ? survey(true) : columns;
}

export const csvOpener =
  (prefix: Dialect['prefix'], source: CsvSource = TEXT_FILES): OpenReader<CsvLayout> =>
  async (objects, opening, known = []) => {
    const dialect = dialectOf(prefix, opening.params);
    const files = new CsvFiles(dialect, source);
    const { types, checked, warnings } = await files.infer(objects, opening, known);
    const shown = [...types].filter(([, type]) => type !== NOTHING);
    return {
      schema: shown.map(([name, { type }]) => ({ name, type })),
      checked,
      warnings,
      check: (object, context) => files.check(object, types, context),
      scan: (scan, context) =>
        nativeScan(scan, context, {
          localise: ({ object, layout }) => files.file(object, layout).localise('scan', context),
          select: (layout, paths) => ({
            columns: shown.map(([name, { via }]) => {
              const column = `c${layout.names.indexOf(name)}`;
              return `${via?.convert(column) ?? column} AS ${quoteIdentifier(name)}`;
            }),
            from:
              readCsv(paths, layout, dialect, compressionOf(layout), types) +
              (layout.hasBlankRows ? ` WHERE NOT (${blankSql(layout)})` : ''),
          }),
        }),
    };
  };
