import { chatProviders, embeddingProviders } from '../../models/index.ts';
import type { Ai, AiParts } from '../ai/ai.ts';
import type { Providers } from '../ai/models.ts';
import { SpiceError } from '../contracts/errors.ts';
import type { Spicepod } from '../spicepod/config.ts';
import type { DefinedTable, Source, TableCall } from '../sql/ast.ts';
import { load } from './plugins.ts';

const PROVIDERS: Providers = {
  chat: async ({ provider, locate }) => load(chatProviders, 'model provider', provider, locate('from')),
  embeddings: async ({ provider, locate }) => load(embeddingProviders, 'embeddings provider', provider, locate('from')),
};

const usesAi = ({ ai, datasets, views }: Spicepod): boolean =>
  [ai.models, ai.embeddings, ai.tools, ai.workers].some(({ length }) => length > 0) ||
  [...datasets, ...views].some(({ search }) => search);

/** Stands for search, models and tools until something needs them. */
export class LazyAi {
  loaded: Ai | undefined;
  readonly #parts: AiParts;
  readonly #startsWithAi: boolean;
  #pod: Spicepod;
  #loading: Promise<Ai> | undefined;

  constructor(pod: Spicepod, parts: AiParts) {
    this.#pod = pod;
    this.#parts = parts;
    this.#startsWithAi = usesAi(pod);
  }

  get isReady(): boolean {
    return !this.#startsWithAi || (this.loaded?.isReady ?? false);
  }

  get functions(): [string, DefinedTable][] {
    const bind = (call: TableCall): Source => {
      if (this.loaded) return this.loaded.bindSearch(call);
      throw new SpiceError(
        'invalid_query',
        `${call.name} needs a search index. Set 'full_text_search' or 'embeddings' on a dataset's column.`,
      );
    };
    const defined: DefinedTable = { kind: 'table', builtIn: true, parameters: [], volatile: false, body: { bind } };
    return ['text_search', 'vector_search', 'rrf'].map((name) => [name, defined]);
  }

  load(): Promise<Ai> {
    this.#loading ??= import('../ai/ai.ts').then(({ Ai }) => {
      this.loaded = new Ai(this.#pod, PROVIDERS, this.#parts);
      return this.loaded;
    });
    return this.#loading;
  }

  async apply(pod: Spicepod): Promise<void> {
    this.#pod = pod;
    if (this.#loading || usesAi(pod)) await (await this.load()).apply(pod);
  }
}
