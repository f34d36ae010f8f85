import type * as Mongo from 'mongodb';
import type { Filter, Literal } from '../../src/contracts/table.ts';
import { UTF8 } from '../../src/contracts/types.ts';
import { type Datum, type Document, datum } from '../../src/drivers/sources/documents.ts';
import { type Leaf, millisecondsOf, translated } from '../../src/drivers/sources/filters.ts';

type Driver = typeof Mongo;

const OPERATORS = { '<': '$lt', '<=': '$lte', '>': '$gt', '>=': '$gte' } as const;
/** A column of text shows values of any type. These are the texts that only a string, or an ObjectId, has. */
const ONLY_A_STRING = /^(?!(true|false|NaN|Infinity|[\da-f]+)$|[\da-f]{8}-)\p{L}/u;

export function documentOf(driver: Driver, source: Mongo.Document): Document {
  return new Map(
    Object.entries(source).flatMap(([name, value]) => (value == null ? [] : [[name, datumOf(driver, value)] as const])),
  );
}

function datumOf(driver: Driver, value: NonNullable<unknown>): Datum {
  if (typeof value === 'string') return datum.text(value);
  if (typeof value === 'boolean') return datum.boolean(value);
  if (value instanceof Date) return datum.time(value);
  if (Array.isArray(value)) return datum.list(value.map((item) => (item == null ? undefined : datumOf(driver, item))));
  if (value instanceof driver.Double) return datum.float(value.value);
  if (value instanceof driver.UUID || value instanceof driver.ObjectId) return datum.text(value.toString());
  if (value instanceof driver.Binary) return datum.bytes(value.value());
  const kind = Object(value)._bsontype;
  if (kind === 'Int32' || kind === 'Long' || kind === 'Decimal128') return datum.number(String(value));
  // In relaxed JSON a long would be rounded, so one that is too large keeps its wrapper.
  const exact = (_: string, part: unknown) => {
    const { $numberInt, $numberDouble, $numberLong } = Object(part);
    const number = Number($numberInt ?? $numberDouble ?? $numberLong);
    return ($numberLong ? Number.isSafeInteger(number) : Number.isFinite(number)) ? number : part;
  };
  const text = JSON.stringify(driver.BSON.EJSON.serialize(value, { relaxed: false }), exact);
  return {
    type: UTF8,
    text,
    ...(kind === undefined && !(value instanceof RegExp) && { members: documentOf(driver, value) }),
  };
}

/** What a stored value may be, if it is read as this one. Undefined if that cannot be listed. */
function storedForms(driver: Driver, { type, text }: Literal): unknown[] | undefined {
  if (type.kind === 'int') return [driver.Long.fromString(text)];
  if (type.kind === 'boolean') return [text === 'true'];
  if (type.kind !== 'utf8') return undefined;
  return /^[\da-f]{24}$/.test(text) && /[a-f]/.test(text)
    ? [text, new driver.ObjectId(text), new driver.Binary(Buffer.from(text, 'hex'))]
    : ONLY_A_STRING.test(text)
      ? [text]
      : undefined;
}

function rangeOf(driver: Driver, operator: keyof typeof OPERATORS | '=', value: Literal): object | undefined {
  const { type, text } = value;
  if (type.kind === 'int' && operator !== '=') return { [OPERATORS[operator]]: driver.Long.fromString(text) };
  const isTime = type.kind === 'timestamp';
  const [number, margin] = isTime ? [millisecondsOf(value), 1] : [Number(text), Math.abs(Number(text)) * 1e-15];
  if ((!isTime && type.kind !== 'float') || Number.isNaN(number)) return undefined;
  // A stored decimal is near the float that it is read as, and a time here has finer digits than one there.
  const [low, high] = [number - margin, number + margin].map((bound) => (isTime ? new Date(bound) : bound));
  // Not being below also holds for NaN, which the engine sorts last.
  return {
    ...(!operator.startsWith('<') && (isTime ? { $gte: low } : { $not: { $lt: low } })),
    ...(!operator.startsWith('>') && { $lte: high }),
  };
}

function conditionOf(driver: Driver, filter: Leaf): object | undefined {
  if (filter.kind === 'isNull') return { $eq: null };
  if (filter.kind !== 'in' && filter.kind !== 'compare') return { $exists: true };
  const values = filter.kind === 'in' ? filter.values : filter.operator === '=' ? [filter.value] : undefined;
  const forms = values?.map((value) => storedForms(driver, value));
  if (forms?.every(Boolean)) return { $in: forms.flat() };
  return filter.kind === 'compare' && filter.operator !== '<>'
    ? rangeOf(driver, filter.operator, filter.value)
    : undefined;
}

/** In a query a dot or a dollar would mean something else than in a column's name. */
export const isPlainName = (name: string): boolean => !/[.$]/.test(name);

export function queryOf(driver: Driver, filters: readonly Filter[], unnests: boolean): Mongo.Filter<Mongo.Document> {
  const leaf = (filter: Leaf): object | undefined => {
    // A document that is taken apart leaves its own column NULL.
    const condition =
      isPlainName(filter.column) && !(unnests && filter.kind === 'isNull') && conditionOf(driver, filter);
    return condition ? { [filter.column]: condition } : undefined;
  };
  return translated({ kind: 'and', filters }, leaf, (kind, parts) => ({ [`$${kind}`]: parts })) ?? {};
}
