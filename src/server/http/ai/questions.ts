import type { ResultFormat } from '../../../contracts/format.ts';
import { envelopeFormat } from '../../../encoding/json.ts';
import { searchRequestOf } from '../../../search/request.ts';
import { BODIES } from '../bodies.ts';
import { parseJsonBody } from '../body.ts';
import { queryFlag, queryValue } from '../query-string.ts';
import { negotiator } from '../representations.ts';
import { breakOff, sendStreamed } from '../send-answer.ts';
import type { AiHandler } from './exchange.ts';

const NSQL_ENVELOPE = 'application/vnd.spiceai.nsql.v1+json';

export const search: AiHandler = async ({ ai, requester, text, request: { headers }, reply }) => {
  const request = searchRequestOf(parseJsonBody(BODIES.Search, await text()));
  const start = performance.now();
  const options = {
    cacheControl: headers['cache-control'],
    after: headers['spice-after']?.toString(),
    cacheKey: headers['spice-cache-key'] as string | undefined,
  };
  const { results, cacheStatus } = await ai.searches.run(request, requester, options);
  if (cacheStatus) reply.header('search-results-cache-status', cacheStatus);
  reply.type('application/json');
  return `{"results":${results},"duration_ms":${Math.round(performance.now() - start)}}`;
};

/** The envelope of `/v1/sql`, with the SQL as its last member. */
const withSql = (sql: string): ResultFormat => ({
  name: `nsql ${sql}`,
  framed: false,
  createEncoder(schema) {
    const encoder = envelopeFormat.createEncoder(schema);
    return {
      ...encoder,
      finish: () => [Buffer.concat(encoder.finish()).subarray(0, -1), Buffer.from(`,"sql":${JSON.stringify(sql)}}`)],
    };
  },
});

export const nsql: AiHandler = async ({ ai, requester, text, request, reply, backend }) => {
  const body = parseJsonBody(BODIES.Nsql, await text());
  const { model, datasets, sample_data_enabled: withSamples = false } = body;
  const question = { model, datasets, withSamples, text: body.query, cacheKey: body.prompt_cache_key };
  const { accept = '' } = request.headers;
  if (/\bapplication\/sql\b/i.test(accept)) {
    const written = await ai.nsql.ask(question, requester, (sql, queries) => queries.describe({ sql }).then(() => sql));
    reply.type('application/sql');
    return written;
  }
  const { format, headers } = negotiator(backend.spicepod().runtime.resultsCache)(accept);
  const wantsSql = accept.includes(NSQL_ENVELOPE);
  const answer = await ai.nsql.ask(question, requester, async (sql, queries) =>
    queries.execute({ sql }, wantsSql ? withSql(sql) : format, requester),
  );
  const { raw } = reply.hijack();
  await sendStreamed(
    raw,
    wantsSql ? ['content-type', NSQL_ENVELOPE] : [...headers.uncached],
    answer,
    undefined,
    requester.signal,
  ).catch(() => breakOff(raw));
  return undefined;
};

export const nsqlContext: AiHandler = ({ ai, requester, request }) => {
  const model = queryValue(request, 'model');
  const datasets = queryValue(request, 'datasets')?.split(',');
  return ai.nsql.context({ model, datasets, withSamples: queryFlag(request, 'sample_data_enabled') }, requester);
};
