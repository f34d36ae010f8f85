import type { ObjectInfo } from '../../../contracts/object-store.ts';
import { arrowTypeName, type DataType, type Schema, sameType } from '../../../contracts/types.ts';
import { quoteIdentifier } from '../../../sql/quote.ts';
import { type FileContext, fileError, type OpenReader } from '../../file-format.ts';
import { nativeScan, nullColumn } from '../../file-relation.ts';
import { newColumnError, restartAdvice } from '../../schema-check.ts';
import { findNamed } from '../../widening.ts';
import { textAdvice, textCellAdvice } from './advice.ts';
import { blankSql, CsvFiles } from './csv-files.ts';
import { type Dialect, dialectOf } from './dialect.ts';
import type { CsvLayout } from './layout.ts';
import { type CsvSource, compressionOf, readCsv, TEXT_FILES } from './source.ts';
import { checkRelated, type Survey, surveyFiles } from './survey.ts';
import { type CsvType, inferTypes, NOTHING, withoutThousands } from './types.ts';

const hasSemicolons = ({ marks }: CsvLayout): boolean => marks.delimiter === ';';
const trailingNames = ({ names, unnamedAtEnd }: CsvLayout) => names.slice(names.length - unnamedAtEnd);

/** By lower-case name. Text outranks any other type. */
function expectedTypes(known: Schema, layouts: readonly CsvLayout[]): Map<string, DataType> {
  const declared = layouts.flatMap(({ names, cellTypes = [] }) =>
    cellTypes.flatMap((type, at) => (type ? [{ name: names[at] as string, type }] : [])),
  );
  const types = new Map<string, DataType>();
  for (const { name, type } of [...known, ...declared]) {
    if (types.get(name.toLowerCase())?.kind !== 'utf8') types.set(name.toLowerCase(), type);
  }
  return types;
}

function decideTypes({ columns, layouts: byFile }: Survey, known: Schema, dialect: Dialect) {
  const layouts = [...byFile.values()];
  const expected = expectedTypes(known, layouts);
  const semicolons = new Set(layouts.map(hasSemicolons));
  const types = inferTypes(columns, expected, dialect, semicolons);
  for (const name of new Set(layouts.flatMap(trailingNames))) {
    if (columns.get(name)?.bits === 0 && !expected.has(name)) types.set(name, NOTHING);
  }
  const warnings = [...columns].flatMap(([name, sample]) => {
    if (types.get(name)?.forms || findNamed(known, name)?.type.kind === 'utf8') return [];
    const hasTextCells = expected.get(name.toLowerCase())?.kind === 'utf8';
    const advice = textAdvice(name, sample, dialect);
    return hasTextCells && advice.length === 0 ? textCellAdvice(name, sample) : advice;
  });
  const unnamed = [...types].filter(([name, type]) => type !== NOTHING && /^column_\d+$/.test(name));
  const { prefix, hasHeader, skipRows } = dialect;
  if (hasHeader && skipRows === undefined && unnamed.length > 1) {
    warnings.push(
      `The header leaves ${unnamed.length} columns unnamed. If the names are on a later line, set ${prefix}_skip_rows.`,
    );
  }
  return { types, semicolons, warnings };
}

export const csvOpener =
  (prefix: Dialect['prefix'], source: CsvSource = TEXT_FILES): OpenReader<CsvLayout> =>
  async (objects, opening, known = []) => {
    const dialect = dialectOf(prefix, opening.params);
    const files = new CsvFiles(dialect, source);
    const survey = await surveyFiles(files, objects, opening);
    const { types, semicolons, warnings } = decideTypes(survey, known, dialect);
    const spellings = new Map([...types.keys()].map((name) => [name.toLowerCase(), name]));
    const renamed = (layout: CsvLayout): CsvLayout => ({
      ...layout,
      names: layout.names.map((name) => spellings.get(name.toLowerCase()) ?? name),
    });
    const surveyed = new Map([...survey.layouts].map(([{ key, version }, layout]) => [`${version} ${key}`, layout]));
    const [first] = survey.layouts;

    function typesIn(object: ObjectInfo, layout: CsvLayout, context: FileContext): CsvType[] {
      if (first && !dialect.hasHeader) checkRelated(object, layout, first, () => true);
      // A file that is written otherwise than those sampled may mean 1.234 otherwise too.
      const isForeign = dialect.decimalSeparator === undefined && !semicolons.has(hasSemicolons(layout));
      return layout.names.map((name, at) => {
        const type = types.get(name) ?? (trailingNames(layout).includes(name) ? NOTHING : undefined);
        if (!type) throw newColumnError(object, name, context);
        const cellType = layout.cellTypes?.[at];
        if (cellType && type.forms && !sameType(cellType, type.type)) {
          const change = `${arrowTypeName(cellType)} cells here but is ${arrowTypeName(type.type)} in the dataset's schema`;
          throw fileError(object, `the column '${name}' has ${change}. ${restartAdvice(context)}`);
        }
        return isForeign ? withoutThousands(type) : type;
      });
    }

    const shown = [...types].filter(([, type]) => type !== NOTHING);
    return {
      schema: shown.map(([name, { type }]) => ({ name, type })),
      checked: new Map([...survey.checked].map((object) => [object, renamed(survey.layouts.get(object) as CsvLayout)])),
      warnings: [...warnings, ...survey.warnings],
      namesIn: ({ names }) => names,
      async check(object, context) {
        const found = surveyed.get(`${object.version} ${object.key}`) ?? (await files.head(object, 0, context)).layout;
        const layout = renamed(found);
        return files.check(object, layout, typesIn(object, layout, context), context);
      },
      scan: (scan, context) =>
        nativeScan(scan, context, {
          localise: ({ object, layout }) => files.localise(object, layout, 'scan', context),
          select: (layout, paths) => ({
            columns: shown.map(([name, { type, via }]) => {
              const place = layout.names.indexOf(name);
              if (place < 0) return nullColumn({ name, type });
              return `${via?.convert(`c${place}`) ?? `c${place}`} AS ${quoteIdentifier(name)}`;
            }),
            from:
              readCsv(paths, layout, dialect, compressionOf(layout), types) +
              (layout.hasBlankRows ? ` WHERE NOT (${blankSql(layout)})` : ''),
          }),
        }),
    };
  };
