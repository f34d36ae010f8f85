import type { ModelConfig } from '../../spicepod/config.ts';
import type { Backend } from '../backend.ts';

/** Every name that the gateway takes as a `model`, in OpenAI's form. */
export async function modelListings(backend: Backend, withStatus: boolean) {
  const { ai, secrets } = backend.spicepod();
  const running = ai.models.length + ai.embeddings.length > 0 ? (await backend.ai()).models : undefined;
  const created = Math.floor(backend.telemetry.metrics.startedAt / 1000);
  const listing = (
    kind: string,
    { name, from, datasets }: Pick<ModelConfig, 'name' | 'from' | 'datasets'>,
    status = 'Ready',
  ) => ({
    ...{ id: name, object: 'model', created, owned_by: secrets.redact(from), kind },
    datasets: datasets.length > 0 ? datasets : null,
    status: withStatus ? status : undefined,
  });
  return [
    ...ai.models.map((each) => listing('chat', each, running?.chats.get(each.name)?.status)),
    ...ai.workers
      .filter(({ routes }) => routes.length > 0)
      .map(({ name }) => listing('worker', { name, from: 'worker', datasets: [] })),
    ...ai.embeddings.map((each) => listing('embeddings', each, running?.embedders.get(each.name)?.status)),
  ];
}
