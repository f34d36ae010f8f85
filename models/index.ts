import type { ChatModel, EmbeddingModel, ModelPlugin } from '../src/contracts/model.ts';

type Registry<Plugin> = Record<string, () => Promise<Plugin>>;

/** By the prefix of `from`. A provider's SDK is loaded only when a spicepod names it. */
export const chatProviders: Registry<ModelPlugin<ChatModel>> = {
  anthropic: async () => (await import('./anthropic/chat.ts')).anthropicChat,
  azure: async () => (await import('./openai/azure.ts')).azureChat,
  bedrock: async () => (await import('./bedrock/chat.ts')).bedrockChat,
  file: async () => (await import('./local/chat.ts')).fileChat,
  huggingface: async () => (await import('./local/chat.ts')).hubChat,
  openai: async () => (await import('./openai/openai.ts')).openAiChat,
};

export const embeddingProviders: Registry<ModelPlugin<EmbeddingModel>> = {
  azure: async () => (await import('./openai/azure.ts')).azureEmbeddings,
  bedrock: async () => (await import('./bedrock/embeddings.ts')).bedrockEmbeddings,
  file: async () => (await import('./local/embeddings.ts')).fileEmbeddings,
  huggingface: async () => (await import('./local/embeddings.ts')).hubEmbeddings,
  openai: async () => (await import('./openai/openai.ts')).openAiEmbeddings,
};
