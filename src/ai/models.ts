import { messageOf, SpiceError } from '../contracts/errors.ts';
import type { ChatModel, EmbeddingModel, ModelPlugin } from '../contracts/model.ts';
import type { ModelConfig, Spicepod } from '../spicepod/config.ts';
import { didYouMean } from '../util/suggest.ts';
import { ManagedChat } from './chat-model.ts';
import { Embedder } from './embedder.ts';
import type { ModelServices } from './managed-model.ts';
import { Router } from './routing.ts';
import { chatParams, limitParams, requestDefaults, settingsOf } from './settings.ts';

export interface Providers {
  chat(config: ModelConfig): Promise<ModelPlugin<ChatModel>>;
  embeddings(config: ModelConfig): Promise<ModelPlugin<EmbeddingModel>>;
}

/** Without a name, the only one there is. */
function chosen<Item>(items: ReadonlyMap<string, Item>, name: string | undefined, key: string): Item {
  const names = [...items.keys()];
  const found = items.get(name ?? (names.length === 1 ? (names[0] as string) : ''));
  if (found) return found;
  if (names.length === 0) throw new SpiceError('not_found', `The spicepod has no '${key}'. Declare one there.`);
  const known = ` The spicepod has: ${names.join(', ')}.`;
  if (name === undefined) throw new SpiceError('invalid_query', `Name the model to use.${known}`);
  throw new SpiceError(
    'not_found',
    `There is no model '${name.slice(0, 100)}' under '${key}'.${didYouMean(name, names) || known}`,
  );
}

/** The models and workers that are being served. */
export class Models {
  chats: ReadonlyMap<string, ManagedChat> = new Map();
  embedders: ReadonlyMap<string, Embedder> = new Map();
  routers: ReadonlyMap<string, Router> = new Map();

  readonly #providers: Providers;
  readonly #services: ModelServices;
  readonly #leaving = new Set<ManagedChat | Embedder>();

  constructor(providers: Providers, services: ModelServices) {
    this.#providers = providers;
    this.#services = services;
  }

  get all(): (ManagedChat | Embedder)[] {
    return [...this.chats.values(), ...this.embedders.values()];
  }

  /** Keeps the models whose settings have not changed. Returns the new ones, which have yet to start. */
  apply({ ai, secrets }: Spicepod): (ManagedChat | Embedder)[] {
    const before = this.all;
    const providers = this.#providers;
    const services = this.#services;
    const renewed = <Made extends ManagedChat | Embedder>(
      configs: readonly ModelConfig[],
      earlier: ReadonlyMap<string, Made>,
      create: (config: ModelConfig) => Made,
    ) =>
      new Map(
        configs.map((config) => {
          const model = earlier.get(config.name);
          const isSame = model && model.status !== 'Error' && JSON.stringify(model.config) === JSON.stringify(config);
          return [config.name, isSame ? model : create(config)];
        }),
      );
    this.chats = renewed(ai.models, this.chats, (config) => {
      const configure = async () =>
        settingsOf(await providers.chat(config), chatParams, requestDefaults(config).rest, secrets);
      return new ManagedChat(config, configure, services);
    });
    this.embedders = renewed(ai.embeddings, this.embedders, (config) => {
      const configure = async () => settingsOf(await providers.embeddings(config), limitParams, config, secrets);
      return new Embedder(config, configure, services);
    });
    this.routers = new Map(
      ai.workers.filter(({ routes }) => routes.length > 0).map((each) => [each.name, new Router(each)]),
    );
    const now = this.all;
    for (const model of before.filter((each) => !now.includes(each))) {
      this.#leaving.add(model);
      void this.#stop(model, false).then(() => this.#leaving.delete(model));
    }
    return now.filter((model) => !before.includes(model));
  }

  /** What a name stands for. `next` gives the models to try for one request, in order. */
  route(name: string | undefined): {
    name: string;
    all: ManagedChat[];
    concurrency(): Promise<number>;
    next(): ManagedChat[];
  } {
    const router = this.routers.get(name ?? '');
    const chats = this.chats;
    const modelOf = (each: string): ManagedChat => chats.get(each) as ManagedChat;
    const all = router?.config.routes.map(({ model }) => modelOf(model)) ?? [chosen(chats, name, 'models')];
    const widthOf = (model: ManagedChat) =>
      model.settings().then(
        ({ limits }) => limits.concurrency,
        () => 1,
      );
    return {
      name: name ?? (all[0] as ManagedChat).name,
      all,
      concurrency: async () => (await Promise.all(all.map(widthOf))).reduce((sum, width) => sum + width),
      next: () => router?.next().map(modelOf) ?? all,
    };
  }

  embedder(name: string | undefined): Embedder {
    return chosen(this.embedders, name, 'embeddings');
  }

  async stop(): Promise<void> {
    await Promise.all([...this.all, ...this.#leaving].map((model) => this.#stop(model, true)));
  }

  #stop(model: ManagedChat | Embedder, urgent: boolean): Promise<void> {
    return model
      .stop(urgent)
      .catch((error) => this.#services.log.warn(`Could not unload ${model.name}: ${messageOf(error)}`));
  }
}
