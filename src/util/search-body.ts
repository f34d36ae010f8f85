import * as z from 'zod/mini';
import { count, described, someText, text, texts } from './members.ts';

/** The members of a search request, over HTTP or from a model. */
export const searchBody = z.strictObject({
  text: described(someText, 'What to look for.'),
  datasets: z.optional(described(texts, 'The tables to search. All that have an index by default.')),
  limit: z.optional(described(count(10_000), 'The most results from each table.')),
  where: z.optional(described(text, 'A SQL condition that the rows must meet.')),
  additional_columns: z.optional(described(texts, 'More columns to return.')),
  keywords: z.optional(described(texts, 'Only rows whose searched text holds one of these.')),
});
