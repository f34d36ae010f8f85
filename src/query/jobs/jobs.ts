import { randomUUID } from 'node:crypto';
import type { Caller } from '../../auth/caller.ts';
import { type ErrorKind, kindOf, messageOf, SpiceError } from '../../contracts/errors.ts';
import { arrowStreamFormat } from '../../encoding/arrow/stream-format.ts';
import { mayWrite, readWrite } from '../../sql/parse/write-statement.ts';
import { clipped } from '../../telemetry/tasks.ts';
import type { Origin, QueryRequest } from '../request.ts';
import type { QueryService } from '../service.ts';
import { refuseReadOnly } from '../session.ts';
import { ResultFiles } from './result-files.ts';

export const JOB_STATUSES = ['PENDING', 'RUNNING', 'SUCCEEDED', 'FAILED', 'CANCELLED', 'CLOSED'] as const;
export type JobStatus = (typeof JOB_STATUSES)[number];

export const MAX_UNFINISHED_JOBS = 100;
export const MAX_KNOWN_JOBS = 10_000;
export const MAX_STORED_BYTES = 8 * 2 ** 30;

export interface JobRequest extends Pick<QueryRequest, 'sql' | 'parameters' | 'after'> {
  readonly timeout?: number | undefined;
  readonly maxBytes?: number | undefined;
}

export interface Job {
  readonly id: string;
  readonly owner: string;
  readonly sql: string;
  readonly result: ResultFiles;
  readonly createdAt: Date;
  status: JobStatus;
  error?: { readonly kind: ErrorKind; readonly message: string };
  completedAt?: Date;
  expiresAt?: Date;
}

export interface JobSetting {
  readonly ttl: number;
  session(origin: Origin): QueryService;
  newFolder(): string;
}

const later = (milliseconds: number, action: () => void): NodeJS.Timeout =>
  setTimeout(action, Math.min(milliseconds, 2 ** 31 - 1)).unref();

/** Queries that run without their client waiting. Their results are kept on disk for a time, and not across a restart. */
export class Jobs {
  readonly #setting: JobSetting;
  /** Oldest first. */
  readonly #jobs = new Map<string, Job>();
  readonly #running = new Map<Job, { readonly controller: AbortController; readonly ended: Promise<void> }>();
  readonly #expiries = new Map<Job, NodeJS.Timeout>();

  constructor(setting: JobSetting) {
    this.#setting = setting;
  }

  submit(request: JobRequest, origin: Origin): Job {
    if (mayWrite(request.sql) && readWrite(request.sql)) refuseReadOnly(origin.caller);
    this.#makeRoom();
    const job: Job = {
      id: randomUUID(),
      owner: origin.caller.id,
      sql: clipped(request.sql),
      result: new ResultFiles(this.#setting.newFolder()),
      createdAt: new Date(),
      status: 'RUNNING',
    };
    const controller = new AbortController();
    this.#jobs.set(job.id, job);
    this.#running.set(job, { controller, ended: this.#run(job, request, origin, controller) });
    return job;
  }

  /** Newest first. */
  list({ id }: Caller): Job[] {
    return [...this.#jobs.values()].filter(({ owner }) => owner === id).reverse();
  }

  find(id: string, caller: Caller): Job {
    const job = this.#jobs.get(id);
    if (job?.owner === caller.id) return job;
    throw new SpiceError(
      'not_found',
      `Query '${id.slice(0, 100)}' not found. It is known only to the key that submitted it, until a restart.`,
    );
  }

  /** Resolves once the job has ended. False if it had ended already, or was a write that had been stored. */
  async cancel(job: Job): Promise<boolean> {
    const running = this.#running.get(job);
    running?.controller.abort();
    await running?.ended;
    return running !== undefined && job.status === 'CANCELLED';
  }

  async close(): Promise<void> {
    await Promise.all([...this.#running.keys()].map((job) => this.cancel(job)));
    for (const timer of this.#expiries.values()) clearTimeout(timer);
  }

  #makeRoom(): void {
    if (this.#running.size >= MAX_UNFINISHED_JOBS) {
      throw new SpiceError(
        'overloaded',
        `${MAX_UNFINISHED_JOBS} submitted queries are unfinished, which is the limit. Wait for one, or cancel it.`,
      );
    }
    if (this.#jobs.size < MAX_KNOWN_JOBS) return;
    const spent = [...this.#jobs.values()].find(({ status }) => status !== 'RUNNING' && status !== 'SUCCEEDED');
    if (!spent) {
      throw new SpiceError(
        'overloaded',
        `${MAX_KNOWN_JOBS} results are stored, which is the limit. Lower runtime.query.async_result_ttl.`,
      );
    }
    this.#jobs.delete(spent.id);
  }

  #checkSize({ result }: Job, maxBytes: number | undefined, storedBefore: number): void {
    if (maxBytes !== undefined && result.bytes > maxBytes) {
      throw new SpiceError('invalid_query', `The result is larger than maximum_size (${maxBytes} bytes).`);
    }
    const writing = [...this.#running.keys()].reduce((sum, job) => sum + job.result.bytes, 0);
    if (storedBefore + writing > MAX_STORED_BYTES) {
      throw new SpiceError(
        'overloaded',
        'The stored results have reached the limit of 8 GiB. Select less, or use /v1/sql.',
      );
    }
  }

  async #run(
    job: Job,
    { sql, parameters, after, timeout, maxBytes }: JobRequest,
    origin: Origin,
    controller: AbortController,
  ) {
    const tooLong = `The query ran longer than timeout_seconds (${(timeout ?? 0) / 1000}).`;
    const timer =
      timeout === undefined ? undefined : later(timeout, () => controller.abort(new SpiceError('timeout', tooLong)));
    const stored = [...this.#expiries.keys()].reduce((sum, { result }) => sum + result.bytes, 0);
    try {
      const answer = await this.#setting
        .session(origin)
        .execute({ sql, parameters, after, isAsync: true }, arrowStreamFormat, controller);
      await job.result.write(answer, () => this.#checkSize(job, maxBytes, stored));
      job.status = 'SUCCEEDED';
      job.expiresAt = new Date(Date.now() + this.#setting.ttl);
      this.#expiries.set(
        job,
        later(this.#setting.ttl, () => this.#expire(job)),
      );
    } catch (error) {
      controller.abort();
      await job.result.remove().catch(() => undefined);
      const kind = kindOf(error);
      job.status = kind === 'cancelled' ? 'CANCELLED' : 'FAILED';
      if (kind !== 'cancelled') job.error = { kind, message: messageOf(error) };
    }
    clearTimeout(timer);
    job.completedAt = new Date();
    this.#running.delete(job);
  }

  #expire(job: Job): void {
    job.status = 'CLOSED';
    this.#expiries.delete(job);
    // What stays behind goes with the scratch folder.
    job.result.remove().catch(() => undefined);
  }
}
