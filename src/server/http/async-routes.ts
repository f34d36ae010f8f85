import { Readable } from 'node:stream';
import { batchesOf } from '../../contracts/batch.ts';
import { jsonFormat } from '../../encoding/json.ts';
import { JOB_STATUSES, type Job } from '../../query/jobs/jobs.ts';
import type { Backend } from '../backend.ts';
import { chunkIndex, jobError, manifestOf, parseJobBody } from './async-bodies.ts';
import { badRequest, HttpRefusal } from './errors.ts';
import { queryValue } from './query-string.ts';
import type { Exchange, Routes } from './routes.ts';
import { previewOf } from './sql-admin-routes.ts';

const DEFAULT_LIMIT = 100;

const pathOf = ({ id }: Job): string => `/v1/queries/${id}`;

/** The object with one more member, whose JSON is given. Rows never pass through `JSON.parse`, which would round them. */
const withMember = (object: object, key: string, json: string): string =>
  `${JSON.stringify(object).slice(0, -1)},"${key}":${json}}`;

async function chunkJson(job: Job, index: number): Promise<string> {
  const { readIpc } = await import('../../encoding/arrow/reader.ts');
  const { chunks, schema } = job.result;
  const encoder = jsonFormat.createEncoder(schema);
  const parts: Uint8Array[] = [];
  for await (const batch of batchesOf(await readIpc(Readable.from([await job.result.read(index)]))))
    parts.push(...encoder.push(batch));
  const next = index + 1 < chunks.length && {
    next_chunk_index: index + 1,
    next_chunk_url: `${pathOf(job)}/results/chunks/${index + 1}`,
  };
  const chunk = {
    chunk_index: index,
    row_offset: chunks[index]?.rowOffset,
    row_count: chunks[index]?.rowCount,
    ...next,
  };
  return withMember(chunk, 'data_array', Buffer.concat([...parts, ...encoder.finish()]).toString());
}

function refuseExpired({ status }: Job): void {
  if (status === 'CLOSED') throw new HttpRefusal(410, 'The result has expired. Submit the query again.');
}

function resultJson(job: Job, index: string, unfinishedStatus: number): Promise<string> {
  refuseExpired(job);
  if (job.error) throw new HttpRefusal(500, `The query failed: ${job.error.message}`);
  if (job.status === 'CANCELLED') throw new HttpRefusal(410, 'The query was cancelled.');
  if (job.status !== 'SUCCEEDED') throw new HttpRefusal(unfinishedStatus, 'The query is still running.');
  return chunkJson(job, chunkIndex(job, index));
}

async function jobJson(job: Job): Promise<string> {
  const succeeded = job.status === 'SUCCEEDED';
  const report = {
    query_id: job.id,
    status: job.status,
    error: jobError(job),
    manifest: succeeded ? manifestOf(job) : undefined,
    created_at: job.createdAt,
    started_at: job.createdAt,
    completed_at: job.completedAt,
    expires_at: job.expiresAt,
  };
  return succeeded ? withMember(report, 'result', await chunkJson(job, 0)) : JSON.stringify(report);
}

/** `/v1/queries`. Its failures are `{error}`. */
export function addAsyncRoutes(routes: Routes, { jobs }: Backend): void {
  const jobOf = ({ params, origin }: Exchange): Job => jobs.find(params.id ?? '', origin.caller);
  const common = { errors: 'error', returns: 'application/json' } as const;

  routes.add(
    {
      ...common,
      route: 'POST /v1/queries',
      status: 202,
      body: 'AsyncQuery',
      summary: 'Starts a query, without waiting',
    },
    async ({ text, origin, request }) => {
      const after = request.headers['spice-after']?.toString();
      const job = jobs.submit({ ...parseJobBody(await text()), after }, origin);
      const path = pathOf(job);
      return { query_id: job.id, status: job.status, status_url: `${path}/status`, results_url: `${path}/results` };
    },
  );

  routes.add(
    {
      ...common,
      route: 'GET /v1/queries',
      query: ['status', 'limit'],
      summary: "Lists the key's queries, newest first",
    },
    ({ request, origin }) => {
      const [asked, limit = String(DEFAULT_LIMIT)] = [queryValue(request, 'status'), queryValue(request, 'limit')];
      const status = JOB_STATUSES.find((each) => each === asked?.toUpperCase());
      if (asked !== undefined && !status) throw badRequest(`'status' must be one of ${JOB_STATUSES.join(', ')}.`);
      if (!/^\d{1,9}$/.test(limit)) throw badRequest("'limit' must be a whole number.");
      const found = jobs.list(origin.caller).filter((job) => !status || job.status === status);
      const queries = found.slice(0, Number(limit)).map(({ id, status, sql, createdAt }) => {
        return { query_id: id, status, sql_preview: previewOf(sql), created_at: createdAt };
      });
      return { queries, total_count: found.length };
    },
  );

  routes.add(
    { ...common, route: 'GET /v1/queries/:id', summary: 'Gives a query, with its first chunk' },
    (exchange) => {
      refuseExpired(jobOf(exchange));
      return jobJson(jobOf(exchange));
    },
  );

  routes.add({ ...common, route: 'GET /v1/queries/:id/status', summary: "Gives a query's status" }, (exchange) => {
    const job = jobOf(exchange);
    return { status: job.status, error: jobError(job) };
  });

  routes.add(
    {
      ...common,
      route: 'GET /v1/queries/:id/results',
      query: ['partition'],
      summary: 'Gives a chunk, by default the first',
    },
    (exchange) => resultJson(jobOf(exchange), queryValue(exchange.request, 'partition') ?? '0', 425),
  );

  routes.add({ ...common, route: 'GET /v1/queries/:id/results/chunks/:index', summary: 'Gives a chunk' }, (exchange) =>
    resultJson(jobOf(exchange), exchange.params.index ?? '', 409),
  );

  routes.add(
    { ...common, route: 'POST /v1/queries/:id/cancel', access: 'write', summary: 'Cancels a query' },
    async (exchange) => {
      const job = jobOf(exchange);
      if (await jobs.cancel(job)) return jobJson(job);
      throw new HttpRefusal(409, `The query has ended already, with the status ${job.status}.`);
    },
  );
}
