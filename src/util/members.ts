/* The members of a JSON object that a client or a model sent. Each schema's message completes "must be ...". */
import * as z from 'zod/mini';
import { SpiceError } from '../contracts/errors.ts';
import { didYouMean } from './suggest.ts';

export const isJsonObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const NOT_EMPTY = 'a string that is not empty';

export const text = z.string('a string');
export const someText = z.string(NOT_EMPTY).check(z.regex(/\S/, NOT_EMPTY));
export const texts = z.array(z.string('a list of strings'), 'a list of strings');
export const flag = z.boolean('true or false');

export function count(most: number) {
  const rule = `a whole number from 1 to ${most}`;
  return z.int(rule).check(z.gte(1, rule), z.lte(most, rule));
}

export const described = <Schema extends z.ZodMiniType>(schema: Schema, description: string): Schema =>
  schema.check(z.describe(description));

/** Throws for the first mistake, taking unknown keys first. JSON's null counts as absent. */
export function readMembers<Schema extends z.ZodMiniObject>(schema: Schema, body: unknown): z.output<Schema> {
  const invalid = (reason: string) => new SpiceError('invalid_query', `Invalid JSON: ${reason}`);
  const keys = Object.keys(schema.shape);
  const expected = () => `The body is an object with the keys: ${keys.join(', ')}.`;
  if (!isJsonObject(body)) throw invalid(`not an object. ${expected()}`);
  const given = { ...body };
  for (const key of keys) if (given[key] === null) given[key] = undefined;
  const { data, error } = schema.safeParse(given);
  if (!error) return data as z.output<Schema>;
  const unknown = error.issues.find((issue) => issue.code === 'unrecognized_keys')?.keys[0];
  if (unknown !== undefined)
    throw invalid(`unknown key '${unknown.slice(0, 100)}'.${didYouMean(unknown, keys)} ${expected()}`);
  const key = String(error.issues[0]?.path[0]);
  throw invalid(`'${key}' ${given[key] === undefined ? 'is missing. It ' : ''}must be ${error.issues[0]?.message}.`);
}
