import { BOOLEAN, type DataType, FLOAT64, INT64, UINT64, UTF8 } from '../../contracts/types.ts';
import type { Parameter, Parameters } from '../../query/request.ts';
import { listParameter } from '../flight/parameter-text.ts';
import type { BODIES } from './bodies.ts';
import { parseJsonBody } from './body.ts';
import { badRequest } from './errors.ts';

const MAX_PARAMETERS = 65_535;
const MAX_DECIMAL_DIGITS = 38;
const LONE_SURROGATE = /\p{Surrogate}/u;
const FRACTION_OR_EXPONENT = /\d[.eE][-+]?\d/;
const SHORT_INTEGER = /^-?\d{1,18}$/;
const STRING_OR_NUMBER = /("[^"\\]*(?:\\.[^"\\]*)*")|-?\d[\d.eE+-]*/g;

/** Spice reads JSON under exactly `application/json`. With a charset added it may be raw SQL too. */
export const isJsonBody = (contentType: string | undefined, body: string): boolean =>
  contentType === 'application/json' ||
  (contentType !== undefined && /^application\/json\s*(;|$)/i.test(contentType) && /^\s*\{/.test(body));

const significantDigits = (number: string): string => number.replace(/e.*|[-.]/gi, '').replace(/^0+|0+$/g, '');

/** The type that holds a JSON number exactly, if there is one. */
function numberType(text: string): DataType | undefined {
  if (SHORT_INTEGER.test(text)) return INT64;
  const plain = /^-?(\d+)(?:\.(\d+))?$/.exec(text);
  const [, whole = '', fraction = ''] = plain ?? [];
  const precision = whole.length + fraction.length;
  const decimal: DataType | undefined =
    plain && precision <= MAX_DECIMAL_DIGITS ? { kind: 'decimal', precision, scale: fraction.length } : undefined;
  if (plain && !fraction) {
    if (!decimal) return undefined;
    const value = BigInt(text);
    if (BigInt.asIntN(64, value) === value) return INT64;
    return BigInt.asUintN(64, value) === value ? UINT64 : decimal;
  }
  const rounded = Number(text);
  if (decimal && significantDigits(String(rounded)) !== significantDigits(text)) return decimal;
  return Number.isFinite(rounded) ? FLOAT64 : undefined;
}

function parameterOf(name: string, value: unknown, spelling: (number: number, at?: number) => string): Parameter {
  if (Array.isArray(value) && !value.some(Array.isArray)) {
    const list = listParameter(value.map((item, at) => parameterOf(name, item, (number) => spelling(number, at))));
    if (!list) throw badRequest(`Parameter ${name} must be an array of values of one type.`);
    return list;
  }
  if (value === null) return { type: { kind: 'null' }, text: null };
  if (typeof value === 'string') {
    if (LONE_SURROGATE.test(value))
      throw badRequest(`Parameter ${name} is not valid Unicode: it has half a surrogate pair.`);
    return { type: UTF8, text: value };
  }
  if (typeof value === 'boolean') return { type: BOOLEAN, text: String(value) };
  if (typeof value !== 'number')
    throw badRequest(`Parameter ${name} must be a string, a number, a boolean, null or an array of those.`);
  const text = spelling(value);
  const type = numberType(text);
  if (!type) throw badRequest(`Parameter ${name} is too large for any numeric type. Send it as a string.`);
  return { type, text };
}

/** Reads `{sql, parameters}`, and whatever else the schema has. */
export function parseSqlBody<Schema extends typeof BODIES.Query | typeof BODIES.AsyncQuery>(
  schema: Schema,
  text: string,
) {
  if (/^\s*[a-z(]/i.test(text)) {
    throw badRequest('Invalid JSON: send {"sql": "..."}, or send plain SQL with Content-Type: text/plain.');
  }
  const body = parseJsonBody(schema, text);
  const given: object = body.parameters ?? [];
  const keys = Object.keys(given);
  if (keys.length > MAX_PARAMETERS) throw badRequest(`A query takes at most ${MAX_PARAMETERS} parameters.`);

  // `JSON.parse` rounds numbers. A second parse, with each one put in quotes, gives them as written.
  let spellings: Record<string, string | string[]> | undefined;
  let hasFractions: boolean | undefined;
  const spelling = (key: string, number: number, at: number | undefined): string => {
    hasFractions ??= FRACTION_OR_EXPONENT.test(text);
    if (Number.isSafeInteger(number) && !hasFractions) return String(number);
    spellings ??= JSON.parse(text.replace(STRING_OR_NUMBER, (token, string) => string ?? `"${token}"`)).parameters;
    return (at === undefined ? spellings?.[key] : spellings?.[key]?.[at]) as string;
  };

  const parameters = new Map<string, Parameter>();
  for (const key of keys) {
    const name = Array.isArray(given) ? String(Number(key) + 1) : key.replace(/^[$:]/, '');
    if (parameters.has(name)) throw badRequest(`Parameter ${name} is given twice.`);
    parameters.set(
      name,
      parameterOf(name, Reflect.get(given, key), (number, at) => spelling(key, number, at)),
    );
  }
  return { sql: body.sql, parameters: parameters as Parameters, body };
}
