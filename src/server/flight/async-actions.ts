import * as z from 'zod/mini';
import { SpiceError } from '../../contracts/errors.ts';
import type { Job, Jobs } from '../../query/jobs/jobs.ts';
import type { Origin } from '../../query/request.ts';
import type { QueryService } from '../../query/service.ts';
import { refuseReadOnly } from '../../query/session.ts';
import { text } from '../../util/members.ts';
import { chunkIndex, jobError, parseJobBody } from '../http/async-bodies.ts';
import { parseJsonBody } from '../http/body.ts';
import { Refusal } from './errors.ts';
import { status } from './grpc/status.ts';

export interface ActionHandler {
  readonly description: string;
  /** The body of the one result, if the action has one. */
  run(
    body: Uint8Array,
    call: { readonly origin: Origin; readonly queries: QueryService; header(name: string): string | undefined },
  ): Promise<Uint8Array> | Uint8Array | undefined;
}

const JOB = z.strictObject({ query_id: text });
const CHUNK = z.strictObject({ query_id: text, chunk_index: z.optional(z.unknown()) });

const json = (value: object): Buffer => Buffer.from(JSON.stringify(value));
const textOf = (body: Uint8Array): string => new TextDecoder().decode(body);

function refuseUnlessSucceeded(job: Job): void {
  if (job.status === 'SUCCEEDED') return;
  if (job.error) throw new SpiceError(job.error.kind, job.error.message);
  if (job.status === 'CLOSED') throw new SpiceError('not_found', 'The result has expired. Submit the query again.');
  if (job.status === 'CANCELLED') throw new SpiceError('cancelled', 'The query was cancelled.');
  throw new Refusal(status.FAILED_PRECONDITION, 'The query is still running. Wait for the status SUCCEEDED.');
}

/** The `/v1/queries` API as Flight actions, whose bodies are JSON. */
export function asyncActions(jobs: Jobs): Record<string, ActionHandler> {
  const named = (body: Uint8Array, { caller }: Origin): Job =>
    jobs.find(parseJsonBody(JOB, textOf(body)).query_id, caller);
  return {
    SubmitAsyncQuery: {
      description: 'Starts {sql, parameters}, and returns its query_id.',
      run(body, call) {
        const job = jobs.submit({ ...parseJobBody(textOf(body)), after: call.header('spice-after') }, call.origin);
        return json({ query_id: job.id, status: job.status });
      },
    },
    GetAsyncQueryStatus: {
      description: 'Says how {query_id} stands.',
      run(body, { origin }) {
        const job = named(body, origin);
        const totals = { total_row_count: job.result.rowCount, total_chunk_count: job.result.chunks.length };
        const result = job.status === 'SUCCEEDED' ? totals : undefined;
        return json({ query_id: job.id, status: job.status, error: jobError(job), result });
      },
    },
    GetAsyncQueryResult: {
      description: 'Returns {query_id, chunk_index} as an Arrow IPC stream.',
      run(bytes, { origin }) {
        const body = parseJsonBody(CHUNK, textOf(bytes));
        const job = jobs.find(body.query_id, origin.caller);
        refuseUnlessSucceeded(job);
        return job.result.read(chunkIndex(job, String(body.chunk_index ?? 0)));
      },
    },
    CancelAsyncQuery: {
      description: 'Stops {query_id}.',
      async run(body, { origin }) {
        refuseReadOnly(origin.caller);
        const job = named(body, origin);
        return json({ query_id: job.id, cancelled: await jobs.cancel(job), status: job.status });
      },
    },
  };
}
