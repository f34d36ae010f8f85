import type { SqlSource } from '../../contracts/remote.ts';
import type { From, Query } from '../ast.ts';
import { attempt, orRefuse, refuse } from './refusal.ts';
import { type RemoteQueryParts, type TranslationContext, Translator } from './translator.ts';

/** Finds out which queries a source can run whole, and remembers their translations. */
export class Sender {
  readonly #context: TranslationContext;
  readonly #translations = new Map<Query, RemoteQueryParts | undefined>();
  #aliases = 0;

  constructor(context: TranslationContext) {
    this.#context = context;
  }

  /** The query in its source's dialect, or undefined if it cannot go there whole. */
  send(query: Query): RemoteQueryParts | undefined {
    if (!this.#translations.has(query)) {
      const parts = attempt(() =>
        this.translatorFor({ kind: 'derived', query, alias: undefined, columnAliases: [] }).query(query),
      );
      this.#translations.set(query, parts);
    }
    return this.#translations.get(query);
  }

  translatorFor(from: From): Translator {
    return new Translator(this.#firstSource(from), this.#context);
  }

  /** Like `translatorFor`, but tables of one source get the same translator. */
  translators(): (from: From) => Translator {
    const bySource = new Map<SqlSource, Translator>();
    return (from) => {
      const source = this.#firstSource(from);
      const translator = bySource.get(source) ?? new Translator(source, this.#context);
      bySource.set(source, translator);
      return translator;
    };
  }

  newAlias(): string {
    return `spice_join_${++this.#aliases}`;
  }

  #firstSource(from: From): SqlSource {
    if (from.kind === 'join') return this.#firstSource(from.left);
    if (from.kind === 'source') return orRefuse(this.#context.remoteOf(from.source)).source;
    const cte = from.kind === 'cte' ? this.#context.ctes.get(from.name) : undefined;
    let { body } = from.kind === 'derived' ? from.query : cte && !cte.recursive ? cte.query : refuse();
    while (body.kind === 'set') body = body.left.body;
    return this.#firstSource(orRefuse(body.from));
  }
}
