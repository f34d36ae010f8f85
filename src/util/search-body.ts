export const text = (description: string) => ({ type: 'string', description });
export const texts = (description: string) => ({ type: 'array', items: { type: 'string' }, description });

/** The members of a search request, as JSON Schema. */
export const SEARCH_MEMBERS = {
  text: text('What to look for.'),
  datasets: texts('The tables to search. All that have an index by default.'),
  limit: { type: 'integer', description: 'The most results from each table.' },
  where: text('A SQL condition that the rows must meet.'),
  additional_columns: texts('More columns to return.'),
  keywords: texts('Only rows whose searched text holds one of these.'),
};
