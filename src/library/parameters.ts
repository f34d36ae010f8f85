import { SpiceError } from '../contracts/errors.ts';
import { BINARY, BOOLEAN, FLOAT64, INT64, TIMESTAMPTZ, UTF8 } from '../contracts/types.ts';
import type { Parameter, Parameters } from '../query/request.ts';
import { listParameter } from '../server/flight/parameter-text.ts';
import type { QueryOptions } from './api.ts';

function parameterOf(name: string, value: unknown): Parameter {
  if (value === null) return { type: { kind: 'null' }, text: null };
  if (typeof value === 'string') return { type: UTF8, text: value };
  if (typeof value === 'boolean') return { type: BOOLEAN, text: String(value) };
  if (typeof value === 'bigint' || Number.isSafeInteger(value)) return { type: INT64, text: String(value) };
  if (typeof value === 'number') return { type: FLOAT64, text: String(value) };
  if (value instanceof Date && !Number.isNaN(value.getTime())) return { type: TIMESTAMPTZ, text: value.toISOString() };
  if (value instanceof Uint8Array) return { type: BINARY, text: Buffer.from(value).toString('hex') };
  const list = Array.isArray(value) && listParameter(value.map((item) => parameterOf(name, item)));
  if (list) return list;
  throw new SpiceError(
    'invalid_query',
    `Parameter ${name} must be a string, number, bigint, boolean, valid Date, bytes or null, or an array of one of those.`,
  );
}

export function parametersOf(given: QueryOptions['parameters'] = []): Parameters {
  const parameters = new Map<string, Parameter>();
  const add = (name: string, value: unknown) => parameters.set(name, parameterOf(name, value));
  if (Array.isArray(given)) for (let at = 0; at < given.length; at++) add(String(at + 1), given[at]);
  else for (const [key, value] of Object.entries(given)) add(key.replace(/^[$:]/, ''), value);
  return parameters;
}
