import { AzureOpenAI } from 'openai';
import { SpiceError } from '../../src/contracts/errors.ts';
import { defineChat, defineEmbeddings, type ModelSource } from '../../src/contracts/model.ts';
import type { ParamSpecs } from '../../src/contracts/params.ts';
import { CLIENT_OPTIONS, chatOf, dimensionsParam, embeddingsOf, responsesParams } from './api.ts';

const params = {
  endpoint: { description: 'The resource, such as https://name.openai.azure.com.', type: 'string', required: true },
  azure_api_key: { description: 'The API key.', type: 'string', secret: true },
  azure_entra_token: { description: 'A Microsoft Entra token, in place of the key.', type: 'string', secret: true },
  azure_api_version: {
    description: 'The version of the API.',
    type: 'string',
    default: '2025-04-01-preview',
    keepsCopy: true,
  },
  azure_deployment_name: { description: "The deployment. By default the model's name in `from`.", type: 'string' },
} as const satisfies ParamSpecs;

function connect({ id, params: given }: ModelSource<typeof params>): [client: AzureOpenAI, deployment: string] {
  const { endpoint, azure_api_key: apiKey, azure_entra_token: token, azure_deployment_name: deployment = id } = given;
  if (!apiKey === !token) throw new SpiceError('configuration', "Set either 'azure_api_key' or 'azure_entra_token'.");
  if (!deployment) throw new SpiceError('configuration', "Name the deployment in 'azure_deployment_name'.");
  const client = new AzureOpenAI({
    ...CLIENT_OPTIONS,
    ...(token ? { apiKey: '', azureADTokenProvider: async () => token } : { apiKey }),
    baseURL: `${endpoint.replace(/\/+$/, '')}/openai`,
    apiVersion: given.azure_api_version,
    deployment,
  });
  return [client, deployment];
}

export const azureChat = defineChat({
  params: { ...params, ...responsesParams },
  open: async (source) => chatOf(...connect(source), source.params),
});

export const azureEmbeddings = defineEmbeddings({
  params: { ...params, ...dimensionsParam },
  open: async (source) => embeddingsOf(...connect(source), source.params.dimensions),
});
