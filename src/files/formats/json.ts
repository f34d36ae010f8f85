import type { ObjectInfo } from '../../contracts/object-store.ts';
import { arrowTypeName, type DataType, type Field, type Schema } from '../../contracts/types.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../../sql/quote.ts';
import { type FileContext, fileError, type OpenReader, readFilled } from '../file-format.ts';
import { nativeScan } from '../file-relation.ts';
import { checkDistinctNames, distinctNames, namesOf, restartAdvice } from '../schema-check.ts';
import { type JsonLayout, jsonOptions, pointerOf, recordsSql } from './json-layout.ts';
import { fieldsOf, findMisfit, MAX_MEMBERS, NULL_SHAPE, type ObjectShape, type Shape, widen } from './json-shape.ts';
import { placeOfRecord, type Survey, surveyFile, surveyWholeFiles, transformSql } from './json-survey.ts';
import { scannedCompression, scannedFile } from './text-file.ts';

/** Of a costly dataset, so many of the newest files are sampled too, since that is where new keys appear. */
const NEWEST_FILES = 4;

interface Layout extends JsonLayout {
  /** The file's keys that are not spelt like their columns, each with its column. */
  readonly aliases: readonly (readonly [key: string, column: string])[];
}

/** Finds a key's column. Keys that differ only in case are one column, unless a record has both. */
type ColumnOf = (key: string) => string | undefined;

const shapesOf = ({ structures, longNumbers }: Survey) => [...longNumbers, ...structures] as Survey['structures'];
const keysOf = (surveys: readonly Survey[]): string[] => [
  ...new Set(surveys.flatMap(({ structures }) => structures.flatMap(({ shape }) => [...shape.members.keys()]))),
];

function columnsFor(surveys: readonly Survey[], known: Schema): ColumnOf {
  const rivals = new Set<string>();
  for (const { shape } of surveys.flatMap(({ structures }) => structures)) {
    const seen = new Set<string>();
    for (const key of shape.members.keys()) (seen.has(key.toLowerCase()) ? rivals : seen).add(key.toLowerCase());
  }
  const keys = keysOf(surveys);
  const kept = keys.filter((key) => rivals.has(key.toLowerCase()));
  const numbered = distinctNames([...keys.filter((key) => !kept.includes(key)), ...kept]).slice(
    keys.length - kept.length,
  );
  const exact = new Map(kept.map((key, at) => [key, numbered[at] as string]));
  const folded = new Map([...namesOf(known), ...keys].toReversed().map((name) => [name.toLowerCase(), name]));
  return (key) => (rivals.has(key.toLowerCase()) ? exact.get(key) : folded.get(key.toLowerCase()));
}

const byColumn = ({ members }: ObjectShape, columnOf: ColumnOf): ObjectShape => ({
  kind: 'object',
  members: new Map([...members].map(([key, shape]) => [columnOf(key) ?? key, shape])),
});

const layoutOf = (survey: Survey, columnOf: ColumnOf): Layout => ({
  ...survey.layout,
  aliases: keysOf([survey]).flatMap((key) => (columnOf(key) === key ? [] : [[key, columnOf(key) as string] as const])),
});

/** Every file is read in full before a query, so where that costs nothing more, all records decide the schema. */
async function surveyFiles(objects: readonly ObjectInfo[], context: FileContext, isCostly: boolean): Promise<Survey[]> {
  if (!isCostly) return surveyWholeFiles(objects, context);
  const size = context.params.schema_infer_max_records;
  const newest = objects.toSorted((a, b) => Number(a.lastModified) - Number(b.lastModified)).slice(-NEWEST_FILES);
  let wanted = size;
  const surveys = await readFilled(objects, { ...context, concurrency: 1 }, async (object) => {
    if (wanted <= 0 && !newest.includes(object)) return [];
    const survey = await surveyFile(object, size, context);
    wanted -= survey.recordCount;
    return [survey];
  });
  return surveys.flat();
}

function recordShape(surveys: readonly Survey[], columnOf: ColumnOf): ObjectShape {
  const merged: ObjectShape = { kind: 'object', members: new Map() };
  for (const { object, structures, longNumbers } of surveys) {
    for (const { shape } of [...structures, ...longNumbers]) widen(merged, byColumn(shape as ObjectShape, columnOf));
    if (merged.members.has('')) throw fileError(object, 'a record has an empty key, which cannot name a column.');
    if (merged.members.size > MAX_MEMBERS) {
      throw fileError(object, `its records have over ${MAX_MEMBERS} different keys, which is the limit for columns.`);
    }
  }
  if (merged.members.size > 0) return merged;
  throw fileError(surveys[0]?.object as ObjectInfo, 'it holds no record to take the columns from. Add at least one.');
}

/** The pointers to the lists of objects within a record. */
function listsIn(shape: Shape, pointer = ''): string[] {
  if (shape.kind === 'list') return shape.item.kind === 'object' ? [pointer] : [];
  if (shape.kind !== 'object') return [];
  return [...shape.members].flatMap(([key, member]) => listsIn(member, pointer + stepTo(key)));
}

const stepTo = (key: string): string => `/${key.replaceAll('~', '~0').replaceAll('/', '~1')}`;

/** A document with a list of objects is one row, as in Spice. Its owner may have meant the list. */
function wrapperAdvice(surveys: readonly Survey[], shape: Shape, { params }: FileContext): string[] {
  const isDocuments = surveys.every(({ recordCount, layout }) => recordCount <= 1 && layout.format !== 'array');
  const lists = isDocuments && params.json_format === 'auto' && !params.json_pointer ? listsIn(shape) : [];
  if (lists.length === 0) return [];
  return [
    `Each file is read as one row. For a row for each record in its list, set json_pointer to ${lists.slice(0, 3).join(' or ')}.`,
  ];
}

async function checkSurvey(survey: Survey, fields: Schema, columnOf: ColumnOf, context: FileContext): Promise<void> {
  // Long numbers come first: their structure alone would pass.
  for (const { shape, record } of shapesOf(survey)) {
    const columns = byColumn(shape, columnOf);
    const misfit = findMisfit(columns, { kind: 'struct', fields });
    if (!misfit && columns.members.size === shape.members.size) continue;
    const column = `the column '${misfit?.path.join('.')}'`;
    let problem = 'two keys that differ only in case';
    if (misfit?.expected) problem = `a value that does not fit ${column}, which is ${arrowTypeName(misfit.expected)}`;
    else if (misfit) problem = `${column}, which is not in the dataset's schema`;
    const place = await placeOfRecord(survey, record, context);
    throw fileError(survey.object, `${place} has ${problem}. ${restartAdvice(context, true)}`);
  }
}

const memberSql = (parent: string, key: string): string => `struct_extract(${parent}, ${quoteString(key)})`;

function flattened(name: string, type: DataType, sql: string): (Field & { sql: string })[] {
  if (type.kind !== 'struct') return [{ name, type, sql }];
  return type.fields.flatMap((field) => flattened(`${name}.${field.name}`, field.type, memberSql(sql, field.name)));
}

/** SQL for a record as a struct. The engine matches keys exactly, so each other spelling is read by itself. */
function recordSql(fields: Schema, { aliases }: Layout): string {
  if (aliases.length === 0) return transformSql({ kind: 'struct', fields });
  const members = fields.map(({ name, type }) => {
    const keys = [name, ...aliases.flatMap(([key, column]) => (column === name ? [key] : []))];
    const values = keys.map((key) => transformSql(type, `json_extract(json, ${quoteString(stepTo(key))})`));
    return `${quoteIdentifier(name)} := coalesce(${values})`;
  });
  return `struct_pack(${members})`;
}

export const openJson: OpenReader<Layout> = async (objects, opening, given = [], isCostly = false) => {
  const { params } = opening;
  const known = params.flatten_json ? [] : given;
  const surveys = await surveyFiles(objects, opening, isCostly);
  const columnOf = columnsFor(surveys, known);
  const shape = recordShape(surveys, columnOf);
  const whole = surveys.filter(({ recordCount }) => !isCostly || recordCount < params.schema_infer_max_records);
  // A key that a sample lacks may be in the records that were not read.
  if (whole.length < objects.length && isCostly) {
    for (const { name } of known) if (!shape.members.has(name)) shape.members.set(name, NULL_SHAPE);
  }
  const fields = fieldsOf(shape, known);
  const pointer = pointerOf(params);
  const columnsFrom = (sqlOf: (name: string) => string) =>
    fields.flatMap(({ name, type }) =>
      params.flatten_json ? flattened(name, type, sqlOf(name)) : [{ name, type, sql: sqlOf(name) }],
    );
  const schema = columnsFrom(String).map(({ name, type }) => ({ name, type }));
  checkDistinctNames(objects[0] as ObjectInfo, namesOf(schema));
  const declared = fields.map(({ name, type }) => `${quoteString(name)}: ${quoteString(engineTypeName(type))}`);

  function select(layout: Layout, paths: string) {
    const files = `${paths}, ${jsonOptions(layout, scannedCompression(layout))}`;
    const isDirect = pointer === undefined && layout.aliases.length === 0;
    const columns = columnsFrom(isDirect ? quoteIdentifier : (name) => memberSql('json', name));
    return {
      columns: columns.map(({ name, sql }) => `${sql} AS ${quoteIdentifier(name)}`),
      from: isDirect
        ? `read_json(${files}, auto_detect = false, records = true, columns = {${declared.join(', ')}})`
        : `(SELECT * REPLACE (${recordSql(fields, layout)} AS json) FROM ${recordsSql(files, pointer)})`,
    };
  }

  return {
    schema,
    checked: new Map(whole.map((survey) => [survey.object, layoutOf(survey, columnOf)])),
    warnings: wrapperAdvice(surveys, shape, opening),
    async check(object, context) {
      const survey = await surveyFile(object, undefined, context);
      await checkSurvey(survey, fields, columnOf, context);
      return layoutOf(survey, columnOf);
    },
    scan: (scan, context) =>
      nativeScan(scan, context, { localise: ({ object, layout }) => scannedFile(object, layout, context), select }),
  };
};
