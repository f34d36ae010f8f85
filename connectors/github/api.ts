import type * as App from '@octokit/auth-app';
import type * as Core from '@octokit/core';
import type { PluginContext } from '../../src/contracts/connector.ts';
import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import { StoreError } from '../../src/contracts/object-store.ts';
import type { ParamSpecs, ParamValues } from '../../src/contracts/params.ts';
import { remoteFileParams } from '../../src/files/params.ts';
import { PassingError, statusError, Transfers } from '../../src/files/remote/transfers.ts';
import { importOptional } from '../../src/util/optional.ts';
import { pause } from '../../src/util/pause.ts';
import { Semaphore } from '../../src/util/semaphore.ts';

export const githubParams = {
  github_token: { description: 'A personal access token.', type: 'string', secret: true },
  github_client_id: { description: "An app's client id, in place of the token.", type: 'string', keepsCopy: true },
  github_private_key: { description: "The app's key, as PEM.", type: 'string', secret: true },
  github_installation_id: { description: "The app's installation.", type: 'integer', keepsCopy: true },
  github_endpoint: { description: 'The address of the REST API.', type: 'string', default: 'https://api.github.com' },
  github_query_mode: {
    description: 'The search API is never used: it is stale, and stops at 1,000 results.',
    type: ['auto', 'search'],
    default: 'auto',
    unsupported: 'warning',
  },
  github_include_comments: {
    description: 'Pull requests have no comments here.',
    type: 'string',
    default: 'none',
    unsupported: 'error',
  },
  github_max_comments_fetched: {
    description: 'An issue has its first 25.',
    type: 'integer',
    default: '25',
    unsupported: 'error',
  },
  github_include_commits: {
    description: 'Files have no times here.',
    type: 'boolean',
    default: 'false',
    unsupported: 'error',
  },
  include: { description: 'For files: patterns apart by semicolons.', type: 'string' },
  client_timeout: remoteFileParams.client_timeout,
  max_retries: remoteFileParams.max_retries,
} as const satisfies ParamSpecs;

const PURPOSE = 'The github connector';
/** GitHub punishes many requests at once, whichever datasets they are for. */
const requests = new Semaphore(10);
/** The primary limit is renewed each hour. */
const LONGEST_WAIT = 3_660_000;
const MAX_WAITS = 5;

class RateLimited extends SpiceError {
  readonly wait: number;

  constructor(headers: Record<string, string | undefined>) {
    super('source', "GitHub's rate limit is spent. Accelerate the dataset, or refresh it less often.");
    const untilReset =
      headers['x-ratelimit-remaining'] === '0'
        ? Number(headers['x-ratelimit-reset']) * 1000 - Date.now() + 500
        : Number.NaN;
    // Without either header, GitHub asks for a minute.
    this.wait = [Number(headers['retry-after']) * 1000, untilReset, 60_000].find(
      (wait) => !Number.isNaN(wait),
    ) as number;
  }
}

/** GitHub has a budget of work and of time for each request, which a smaller page may meet. */
export class TooCostly extends StoreError {}

function failureOf(location: string, error: unknown, canShrink: boolean): SpiceError {
  const { status, errors, response, headers = response?.headers ?? {} } = Object(error);
  const said = messageOf(errors?.[0]?.message ?? error).slice(0, 300);
  const isLimited = status === 429 || headers['retry-after'] !== undefined || /rate limit/i.test(said);
  if (isLimited && !(status >= 500)) return new RateLimited(headers);
  if (errors)
    return new (/resource limits|timeout/i.test(said) ? TooCostly : StoreError)(location, `GitHub says: ${said}`);
  if (canShrink && (status === 502 || status === 504)) return new TooCostly(location, `GitHub answered ${status}.`);
  if (!response) return new PassingError(location, `GitHub cannot be reached (${said}).`);
  return statusError(location, status, `GitHub answered ${status}. ${status === 401 ? 'Check github_token.' : said}`);
}

export interface GitHub {
  rest<Reply>(route: string, values: object, signal: AbortSignal): Promise<Reply>;
  graphql(query: string, variables: { first: number }, signal: AbortSignal): Promise<unknown>;
}

export async function connectGitHub(
  params: ParamValues<typeof githubParams>,
  location: string,
  { projectDirectory, log }: PluginContext,
): Promise<GitHub> {
  const {
    github_token: token,
    github_client_id: appId,
    github_private_key: privateKey,
    github_installation_id: installationId,
  } = params;
  const isApp = appId && privateKey && installationId;
  if (!isApp && !token)
    throw new SpiceError(
      'configuration',
      'Set github_token, or github_client_id, github_private_key and github_installation_id.',
    );
  const { Octokit } = await importOptional<typeof Core>('@octokit/core', projectDirectory, PURPOSE);
  const authStrategy =
    isApp && (await importOptional<typeof App>('@octokit/auth-app', projectDirectory, PURPOSE)).createAppAuth;
  const auth = authStrategy ? { authStrategy, auth: { appId, privateKey, installationId } } : { auth: token };
  const octokit = new Octokit({ ...auth, baseUrl: params.github_endpoint.replace(/\/+$/, ''), userAgent: 'spice-ts' });
  const transfers = new Transfers(params);

  async function patiently<Reply>(
    send: (request: { signal: AbortSignal }) => Promise<Reply>,
    signal: AbortSignal,
    canShrink = false,
  ): Promise<Reply> {
    const attempt = (each: AbortSignal) =>
      send({ signal: each }).catch((error) => Promise.reject(failureOf(location, error, canShrink)));
    for (let waits = 1; ; waits++) {
      try {
        return await requests.run(() => transfers.request(location, attempt, signal), signal);
      } catch (error) {
        if (!(error instanceof RateLimited) || waits > MAX_WAITS || error.wait > LONGEST_WAIT) throw error;
        log.warn(`GitHub's rate limit holds up ${location} for ${Math.ceil(error.wait / 1000)}s.`);
        await pause(Math.max(0, error.wait), signal);
      }
    }
  }
  return {
    rest: (route, values, signal) =>
      patiently(async (request) => (await octokit.request(route, { ...values, request })).data, signal),
    graphql: (query, variables, signal) =>
      patiently((request) => octokit.graphql(query, { ...variables, request }), signal, variables.first > 1),
  };
}
