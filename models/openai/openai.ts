import { OpenAI } from 'openai';
import { SpiceError } from '../../src/contracts/errors.ts';
import { defineChat, defineEmbeddings, type Limits } from '../../src/contracts/model.ts';
import type { ParamSpecs, ParamValues } from '../../src/contracts/params.ts';
import { CLIENT_OPTIONS, chatOf, dimensionsParam, embeddingsOf, responsesParams } from './api.ts';

const HOSTED = 'https://api.openai.com/v1';

const TIERS = {
  free: { concurrency: 1, perMinute: 100 },
  tier1: { concurrency: 35, perMinute: 3000 },
  tier2: { concurrency: 60, perMinute: 5000 },
  tier3: { concurrency: 60, perMinute: 5000 },
  tier4: { concurrency: 125, perMinute: 10_000 },
  tier5: { concurrency: 125, perMinute: 10_000 },
} satisfies Record<string, Limits>;

const params = {
  endpoint: { description: 'The base URL of OpenAI, or of a compatible server.', type: 'string', default: HOSTED },
  openai_api_key: { description: 'The API key.', type: 'string', secret: true },
  openai_org_id: { description: 'The organization.', type: 'string', keepsCopy: true },
  openai_project_id: { description: 'The project.', type: 'string', keepsCopy: true },
  openai_usage_tier: {
    description: "The account's tier, which sets the limits on requests.",
    type: ['free', 'tier1', 'tier2', 'tier3', 'tier4', 'tier5'],
    default: 'tier1',
    keepsCopy: true,
  },
} as const satisfies ParamSpecs;

type Params = ParamValues<typeof params>;

function clientOf({ endpoint, openai_api_key: key, openai_org_id: org, openai_project_id: project }: Params): OpenAI {
  if (!key && endpoint === HOSTED) {
    const fix = "Add it under 'params', or set OPENAI_API_KEY in the environment.";
    throw new SpiceError('configuration', `OpenAI needs 'openai_api_key'. ${fix}`);
  }
  // A server of one's own may need no key, but the SDK wants one.
  const credentials = key ? { apiKey: key } : { apiKey: 'none', defaultHeaders: { authorization: null } };
  return new OpenAI({
    ...CLIENT_OPTIONS,
    ...credentials,
    baseURL: endpoint,
    organization: org ?? null,
    project: project ?? null,
  });
}

export const openAiChat = defineChat({
  params: { ...params, ...responsesParams },
  limits: ({ openai_usage_tier: tier }) => TIERS[tier],
  open: async ({ id, params }) => chatOf(clientOf(params), id || 'gpt-4o-mini', params),
});

export const openAiEmbeddings = defineEmbeddings({
  params: { ...params, ...dimensionsParam },
  limits: ({ openai_usage_tier: tier }) => TIERS[tier],
  open: async ({ id, params }) => embeddingsOf(clientOf(params), id || 'text-embedding-3-small', params.dimensions),
});
