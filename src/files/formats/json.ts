import type { ObjectInfo } from '../../contracts/object-store.ts';
import { arrowTypeName, type DataType, type Field, type Schema } from '../../contracts/types.ts';
import { engineTypeName, quoteIdentifier, quoteString } from '../../sql/quote.ts';
import { type FileContext, fileError, type OpenReader } from '../file-format.ts';
import { nativeScan } from '../file-relation.ts';
import { checkDistinctNames, checkNames, namesOf, SAMPLE_MORE } from '../schema-check.ts';
import { type JsonLayout, jsonOptions, pointerOf, recordsSql } from './json-layout.ts';
import { fieldsOf, findMisfit, MAX_MEMBERS, type ObjectShape, widen } from './json-shape.ts';
import { type Survey, surveyFile, transformSql } from './json-survey.ts';
import { scannedCompression, scannedFile } from './text-file.ts';

interface Records {
  readonly fields: Schema;
  /** The keys that every sampled record had. Any other may be absent from a whole file. */
  readonly required: readonly string[];
}

async function infer(objects: readonly ObjectInfo[], context: FileContext, known: Schema) {
  const merged: ObjectShape = { kind: 'object', members: new Map() };
  const checked = new Map<ObjectInfo, JsonLayout>();
  let required: string[] | undefined;
  let wanted = context.params.schema_infer_max_records;
  for (const object of objects) {
    const { layout, recordCount, structures, longNumbers } = await surveyFile(object, wanted, context);
    for (const { shape } of [...structures, ...longNumbers]) widen(merged, shape);
    for (const { shape } of structures) {
      required = (required ?? [...shape.members.keys()]).filter((key) => shape.members.has(key));
    }
    checkDistinctNames(object, merged.members.keys());
    if (merged.members.has('')) throw fileError(object, 'a record has an empty key, which cannot name a column.');
    if (merged.members.size > MAX_MEMBERS) {
      throw fileError(object, `its records have over ${MAX_MEMBERS} different keys, which is the limit for columns.`);
    }
    wanted -= recordCount;
    if (wanted <= 0) break;
    checked.set(object, layout);
  }
  if (merged.members.size === 0) {
    throw fileError(objects[0] as ObjectInfo, 'it holds no record to take the columns from. Add at least one.');
  }
  const fields = fieldsOf(merged, known);
  return { fields, required: required ?? [], checked };
}

function checkSurvey(object: ObjectInfo, survey: Survey, { fields, required }: Records): void {
  const keys = new Set(survey.structures.flatMap(({ shape }) => [...shape.members.keys()]));
  if (survey.recordCount > 0) checkNames(object, [...keys], [...keys], required);
  // Long numbers come first: their structure alone would pass.
  for (const { shape, record } of [...survey.longNumbers, ...survey.structures]) {
    const misfit = findMisfit(shape, { kind: 'struct', fields });
    if (!misfit) continue;
    const column = `the column '${misfit.path.join('.')}'`;
    const problem = misfit.expected
      ? `a value that does not fit ${column}, which is ${arrowTypeName(misfit.expected)}`
      : `${column}, which is not in the dataset's schema`;
    throw fileError(object, `record ${record} has ${problem}. ${SAMPLE_MORE}`);
  }
}

const memberSql = (parent: string, key: string): string => `struct_extract(${parent}, ${quoteString(key)})`;

function flattened(name: string, type: DataType, sql: string): (Field & { sql: string })[] {
  if (type.kind !== 'struct') return [{ name, type, sql }];
  return type.fields.flatMap((field) => flattened(`${name}.${field.name}`, field.type, memberSql(sql, field.name)));
}

export const openJson: OpenReader<JsonLayout> = async (objects, opening, known = []) => {
  const { checked, ...records } = await infer(objects, opening, opening.params.flatten_json ? [] : known);
  const { fields } = records;
  const pointer = pointerOf(opening.params);
  const columns = fields.flatMap(({ name, type }) => {
    const sql = pointer === undefined ? quoteIdentifier(name) : memberSql('json', name);
    return opening.params.flatten_json ? flattened(name, type, sql) : [{ name, type, sql }];
  });
  checkDistinctNames(objects[0] as ObjectInfo, namesOf(columns));
  const declared = fields.map(({ name, type }) => `${quoteString(name)}: ${quoteString(engineTypeName(type))}`);
  const relation = (files: string): string =>
    pointer === undefined
      ? `read_json(${files}, auto_detect = false, records = true, columns = {${declared.join(', ')}})`
      : `(SELECT * REPLACE (${transformSql({ kind: 'struct', fields })} AS json) FROM ${recordsSql(files, pointer)})`;

  return {
    schema: columns.map(({ name, type }) => ({ name, type })),
    checked,
    async check(object, context) {
      const survey = await surveyFile(object, undefined, context);
      checkSurvey(object, survey, records);
      return survey.layout;
    },
    scan: (scan, context) =>
      nativeScan(scan, context, {
        localise: ({ object, layout }) => scannedFile(object, layout, context),
        select: (layout, files) => ({
          columns: columns.map(({ name, sql }) => `${sql} AS ${quoteIdentifier(name)}`),
          from: relation(`${files}, ${jsonOptions(layout, scannedCompression(layout))}`),
        }),
      }),
  };
};
