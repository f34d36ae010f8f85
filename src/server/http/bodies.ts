/* The JSON bodies of requests. The routes validate by them, and the OpenAPI document is printed from them. */
import * as z from 'zod/mini';
import { REFRESH_MODES } from '../../contracts/connector.ts';
import { flag, someText, text, texts } from '../../util/members.ts';
import { searchBody } from '../../util/search-body.ts';

const VALUE = { type: ['string', 'number', 'boolean', 'null'] };
/** The values are checked as they are given their SQL types. */
const parameters = z.unknown().check(
  z.refine((given) => typeof given === 'object', 'an array or an object'),
  z.meta({ type: ['array', 'object'], items: VALUE, additionalProperties: VALUE }),
);
const query = { sql: text, parameters: z.optional(parameters) };
const positive = z.optional(z.number('a number above zero').check(z.positive('a number above zero')));

export const BODIES = {
  Query: z.strictObject(query),
  AsyncQuery: z.strictObject({ ...query, timeout_seconds: positive, maximum_size: positive }),
  Refresh: z.strictObject({
    refresh_sql: z.optional(text),
    refresh_mode: z.optional(z.enum(REFRESH_MODES, `one of ${REFRESH_MODES.join(', ')}`)),
    refresh_jitter_max: z.optional(text),
  }),
  Acceleration: z.strictObject({ refresh_sql: z.optional(text) }),
  Search: searchBody,
  Nsql: z.strictObject({
    query: someText,
    model: z.optional(text),
    datasets: z.optional(texts),
    sample_data_enabled: z.optional(flag),
    prompt_cache_key: z.optional(text),
  }),
  Object: z.looseObject({}),
};
