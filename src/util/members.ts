/* Members of a JSON object that a client or a model sent. JSON's null counts as absent. */
import { SpiceError } from '../contracts/errors.ts';

type Members = Readonly<Record<string, unknown>>;

const mustBe = (key: string, what: string): SpiceError =>
  new SpiceError('invalid_query', `Invalid JSON: '${key}' must be ${what}.`);

export const isJsonObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export function stringMember(body: Members, key: string): string | undefined {
  const value = body[key] ?? undefined;
  if (value === undefined || typeof value === 'string') return value;
  throw mustBe(key, 'a string');
}

export function requiredText(body: Members, key: string): string {
  const text = stringMember(body, key);
  if (text?.trim()) return text;
  throw mustBe(key, 'a string that is not empty');
}

export function textsMember(body: Members, key: string): string[] | undefined {
  const value = body[key] ?? undefined;
  if (value === undefined || (Array.isArray(value) && value.every((item) => typeof item === 'string'))) return value;
  throw mustBe(key, 'a list of strings');
}

export function flagMember(body: Members, key: string): boolean | undefined {
  const value = body[key] ?? undefined;
  if (value === undefined || typeof value === 'boolean') return value;
  throw mustBe(key, 'true or false');
}

export function countMember(body: Members, key: string, most: number): number | undefined {
  const value = body[key] ?? undefined;
  if (value === undefined || (typeof value === 'number' && Number.isInteger(value) && value >= 1 && value <= most))
    return value;
  throw mustBe(key, `a whole number from 1 to ${most}`);
}
