/* The parameters that the runtime itself reads, whichever the provider. */
import { SpiceError } from '../contracts/errors.ts';
import type { Json, Limits, Model, ModelPlugin } from '../contracts/model.ts';
import type { ParamSpecs, ParamValues } from '../contracts/params.ts';
import type { ModelConfig, ParamBlock, Secrets } from '../spicepod/config.ts';
import { resolveParams } from '../spicepod/params.ts';
import { hasReference } from '../spicepod/secrets.ts';

export const limitParams = {
  max_concurrency: {
    description: 'Requests that run at once.',
    type: 'integer',
    keepsCopy: true,
    aliases: ['max_concurrent_invocations'],
  },
  requests_per_minute_limit: {
    description: 'Requests that start in any minute.',
    type: 'integer',
    keepsCopy: true,
    aliases: ['requests_per_min_limit'],
  },
  timeout: { description: 'How long the provider may stay silent.', type: 'duration', default: '5m', keepsCopy: true },
} as const satisfies ParamSpecs;

export const chatParams = {
  ...limitParams,
  system_prompt: { description: 'Put before the messages of every request.', type: 'string' },
  tools: {
    description: 'The tools that the runtime runs for the model: auto, or names apart by commas.',
    type: 'string',
    aliases: ['spice_tools'],
  },
  tool_recursion_limit: { description: 'The rounds of tool calls in one request.', type: 'integer', default: '10' },
} as const satisfies ParamSpecs;

const USUAL_LIMITS: Limits = { concurrency: 35, perMinute: 3000 };

const REQUEST_MEMBERS = new Set(
  `frequency_penalty logit_bias logprobs max_completion_tokens max_tokens metadata n parallel_tool_calls presence_penalty
  prompt_cache_key reasoning_effort response_format seed service_tier stop store temperature tool_choice top_logprobs
  top_p user verbosity`.split(/\s+/),
);

function jsonOrText(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

/** Takes out the parameters that are defaults for requests, such as `openai_temperature`. */
export function requestDefaults(config: ModelConfig): { defaults: Json; rest: ModelConfig } {
  const defaults: Json = {};
  const values: Record<string, string> = {};
  for (const [key, text] of Object.entries(config.params.values)) {
    const member = key.replace(/^(openai|azure|anthropic|bedrock|hf|file)_/, '');
    if (REQUEST_MEMBERS.has(member)) defaults[member] = jsonOrText(text);
    else values[key] = text;
  }
  return { defaults, rest: { ...config, params: { ...config.params, values } } };
}

export function refuseMissingSecrets({ values, locate }: ParamBlock): void {
  const key = Object.keys(values).find((name) => hasReference(values[name] as string));
  if (key) throw new SpiceError('configuration', `${locate(key)}: '${key}' names a secret that has no value. Set it.`);
}

export interface Settings<Made extends Model, Own extends ParamSpecs> {
  readonly plugin: ModelPlugin<Made>;
  readonly params: ParamValues<Own> & ParamValues<ParamSpecs>;
  readonly limits: Limits;
  readonly warnings: readonly string[];
}

export function settingsOf<Made extends Model, Own extends typeof limitParams>(
  plugin: ModelPlugin<Made>,
  own: Own,
  { name, params: block }: ModelConfig,
  secrets: Secrets,
): Settings<Made, Own> {
  refuseMissingSecrets(block);
  const { values, warnings } = resolveParams<ParamSpecs>({ ...plugin.params, ...own }, block, {
    owner: `model ${name}`,
    secrets,
  });
  const params = values as Settings<Made, Own>['params'];
  const usual = plugin.limits?.(params) ?? USUAL_LIMITS;
  const {
    max_concurrency: concurrency = usual.concurrency,
    requests_per_minute_limit: perMinute = usual.perMinute,
    timeout,
  } = values as ParamValues<typeof limitParams>;
  if (Math.min(concurrency, perMinute, timeout) < 1)
    throw new SpiceError(
      'configuration',
      `${block.locate()}: The limits and the timeout of model ${name} must be above zero.`,
    );
  // A local model holds one conversation, or runs one batch, at a time.
  const isLocal = usual.perMinute === Number.POSITIVE_INFINITY;
  const notes =
    isLocal && concurrency > 1 ? [`${block.locate('max_concurrency')}: A local model runs one request at a time.`] : [];
  return {
    plugin,
    params,
    limits: { concurrency: isLocal ? 1 : concurrency, perMinute },
    warnings: [...warnings, ...notes],
  };
}
