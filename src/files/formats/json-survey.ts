import { messageOf } from '../../contracts/errors.ts';
import type { ObjectInfo } from '../../contracts/object-store.ts';
import type { DataType } from '../../contracts/types.ts';
import { engineTypeName, quoteString } from '../../sql/quote.ts';
import { blameFile, type FileContext, fileError, readFilled } from '../file-format.ts';
import { FILE_COLUMN, readerArguments } from '../file-relation.ts';
import { pathInPlace, withFile } from '../local-file.ts';
import {
  type JsonLayout,
  jsonOptions,
  measure,
  POINTER_MISS,
  pointerOf,
  readLayout,
  recordsSql,
} from './json-layout.ts';
import { findSyntaxError, lineOfRecord } from './json-lines.ts';
import {
  NULL_SHAPE,
  numberPlaces,
  type ObjectShape,
  parseStructure,
  type Shape,
  type Steps,
  shapeAt,
  typeOf,
  widen,
} from './json-shape.ts';
import { plainFile, SAVE_AS_UTF8 } from './text-file.ts';

/** A shape, and the number of the first record that has it. */
export interface Observation<Seen = Shape> {
  readonly shape: Seen;
  readonly record: number;
}

export interface Survey {
  readonly object: ObjectInfo;
  readonly layout: JsonLayout;
  readonly recordCount: number;
  /** Each distinct structure of record, in order of appearance. */
  readonly structures: readonly Observation<ObjectShape>[];
  /** Integers too long for a Float64 or an Int64, which a structure does not tell from others. */
  readonly longNumbers: readonly Observation[];
}

/** The records of one file that have one structure. */
interface Group extends Observation {
  readonly count: number;
  readonly hasLongNumbers: boolean;
}

const SMALL_FILE_BYTES = 2 ** 20;
const FILES_PER_QUERY = 500;

type Query = (sql: string) => Promise<Record<string, unknown>[]>;

/** Sixteen digits that start a value. It may also match inside a string, which only costs time. */
const LONG_NUMBER = String.raw`'[:,\[]\s*-?\d{16}'`;

export const transformSql = (type: DataType, json = 'json'): string =>
  `json_transform(${json}, ${quoteString(JSON.stringify(engineTypeName(type)))})`;

function explain(message: string, pointer: string | undefined, syntaxError: string | undefined): string {
  if (message.includes(POINTER_MISS)) return `json_pointer '${pointer}' matches nothing in it. Correct the pointer.`;
  if (/utf-?8/i.test(message)) return `it is not UTF-8. ${SAVE_AS_UTF8}`;
  if (message.includes('maximum_object_size')) return 'it holds a record over 16 MiB, or a document over 1 GiB.';
  const firstLine = message.split('\n', 1)[0] ?? '';
  const detail = syntaxError ?? /Malformed JSON.*?: ([^:]*?)\.?\s*(?:Try auto.*|Input:.*)?$/.exec(firstLine)?.[1];
  return detail ? `it is truncated or not valid JSON (${detail}).` : firstLine;
}

/** SQL for the list of all values at a place. */
function valuesAt(value: string, [step, ...rest]: Steps): string {
  if (step === undefined) return `[${value}]`;
  if (step !== null) return valuesAt(`struct_extract(${value}, ${quoteString(step)})`, rest);
  const item = `item${rest.length}`;
  return `flatten(list_transform(${value}, lambda ${item}: ${valuesAt(item, rest)}))`;
}

async function findLongNumbers(records: string, shape: Shape, query: Query): Promise<Observation[]> {
  const places = numberPlaces(shape);
  if (places.length === 0) return [];
  const lists = places.map((steps) => valuesAt('parsed', steps));
  const found = await query(`SELECT place, TRY_CAST(number AS BIGINT) IS NOT NULL AS fits, min(record) AS record
    FROM (SELECT record, place, unnest(numbers) AS number FROM (
      SELECT record, unnest([${lists.join(', ')}]) AS numbers, unnest(range(${lists.length})) AS place
      FROM (SELECT record, ${transformSql(typeOf(shape, true))} AS parsed FROM ${records} WHERE regexp_matches(json, ${LONG_NUMBER}))))
    WHERE regexp_full_match(number, '-?\\d{16,}') AND coalesce(abs(TRY_CAST(number AS HUGEINT)) > ${2 ** 53}, true)
    GROUP BY ALL`);
  return found.map(({ place, fits, record }) => ({
    shape: shapeAt(places[Number(place)] ?? [], { kind: fits ? 'long' : 'text' }),
    record: Number(record),
  }));
}

/** Names a record for a message. */
export async function placeOfRecord({ object, layout }: Survey, record: number, context: FileContext): Promise<string> {
  if (pointerOf(context.params) !== undefined) return `record ${record}`;
  const line = await withFile(plainFile(object, layout, context), (path) =>
    lineOfRecord(path, record, layout.format === 'array'),
  );
  return `record ${record}, on line ${line},`;
}

/** For each file, by its path, each distinct structure in order of appearance. `records` is from `numberedRecords`. */
async function structuresOf(records: string, query: Query): Promise<Map<unknown, Group[]>> {
  const rows =
    await query(`SELECT ${FILE_COLUMN} AS path, json_structure(json)::VARCHAR AS structure, min(record) AS first,
    count(*) AS records, bool_or(regexp_matches(json, ${LONG_NUMBER})) AS long FROM ${records} GROUP BY ALL ORDER BY first`);
  const shapes = new Map<unknown, Shape>();
  const files = new Map<unknown, Group[]>();
  for (const { path, structure, first, records: count, long } of rows) {
    // The engine gives an empty object the structure "JSON".
    const shape =
      shapes.get(structure) ?? parseStructure(structure === '"JSON"' ? '{}' : String(structure ?? '"NULL"'));
    shapes.set(structure, shape);
    const groups = files.get(path) ?? [];
    files.set(path, groups);
    groups.push({ shape, record: Number(first), count: Number(count), hasLongNumbers: long === true });
  }
  return files;
}

function numberedRecords(
  paths: readonly string[],
  layout: JsonLayout,
  limit: number | undefined,
  { params }: FileContext,
): string {
  const all = recordsSql(`${readerArguments(paths, true)}, ${jsonOptions(layout, 'uncompressed')}`, pointerOf(params));
  return `(SELECT *, row_number() OVER () AS record FROM ${all} ${limit ? `LIMIT ${limit}` : ''})`;
}

function surveyOf(object: ObjectInfo, layout: JsonLayout, groups: readonly Group[] = []): Survey {
  // Records are numbered on from one file to the next.
  const before = (groups[0]?.record ?? 1) - 1;
  const structures = groups.map(({ shape, record }): Observation<ObjectShape> => {
    if (shape.kind === 'object') return { shape, record: record - before };
    throw fileError(
      object,
      `record ${record - before} is not a JSON object. Set json_pointer to where the objects are.`,
    );
  });
  return {
    object,
    layout,
    recordCount: groups.reduce((sum, { count }) => sum + count, 0),
    structures,
    longNumbers: [],
  };
}

/** Finds the shapes of a file's records, or of the first `limit`. */
export async function surveyFile(object: ObjectInfo, limit: number | undefined, context: FileContext): Promise<Survey> {
  const start = await readLayout(object, context);
  return withFile(plainFile(object, start, context), async (path) => {
    const layout = await measure(object, start, path);
    const query: Query = (sql) =>
      context.engine.rows(sql, { signal: context.signal }).catch(async (error) => {
        const syntaxError = messageOf(error).includes('Malformed JSON') ? await findSyntaxError(path) : undefined;
        return blameFile(object, (message) => explain(message, pointerOf(context.params), syntaxError))(error);
      });
    const records = numberedRecords([path], layout, limit, context);
    const [groups] = (await structuresOf(records, query)).values();
    const survey = surveyOf(object, layout, groups);
    if (!groups?.some(({ hasLongNumbers }) => hasLongNumbers)) return survey;
    const merged = survey.structures.reduce((into, { shape }) => widen(into, shape), NULL_SHAPE);
    return { ...survey, longNumbers: await findLongNumbers(records, merged, query) };
  });
}

/**
 * Surveys whole files, without the empty ones. A query costs more than a small file, so those that the engine reads
 * in place share one. Any that it leaves unsettled, as when one is malformed, is surveyed by itself.
 */
export async function surveyWholeFiles(objects: readonly ObjectInfo[], context: FileContext): Promise<Survey[]> {
  const { engine, signal } = context;
  const alike = new Map<string, { object: ObjectInfo; path: string; layout: JsonLayout }[]>();
  const filled = await readFilled(objects, context, async (object) => {
    const path = pathInPlace(object);
    if (path === undefined || object.size > SMALL_FILE_BYTES) return object;
    const start = await readLayout(object, context);
    if (start.compression !== 'uncompressed' || start.recodeFrom) return object;
    const layout = await measure(object, start, path);
    const files = alike.get(layout.format) ?? [];
    alike.set(layout.format, files);
    files.push({ object, path, layout });
    return object;
  });
  const settled = new Map<ObjectInfo, Survey>();
  for (const files of alike.values()) {
    for (let batch = files.splice(0, FILES_PER_QUERY); batch[0]; batch = files.splice(0, FILES_PER_QUERY)) {
      const records = numberedRecords(
        batch.map(({ path }) => path),
        batch[0].layout,
        undefined,
        context,
      );
      const found = await structuresOf(records, (sql) => engine.rows(sql, { signal })).catch(() => undefined);
      for (const { object, path, layout } of batch) {
        const groups = found?.get(path);
        if (groups?.every(({ hasLongNumbers }) => !hasLongNumbers))
          settled.set(object, surveyOf(object, layout, groups));
      }
    }
  }
  return readFilled(filled, context, async (object) => settled.get(object) ?? surveyFile(object, undefined, context));
}
