import { LRUCache } from 'lru-cache';
import type { Catalog, Dataset } from '../../catalog/catalog.ts';
import { type Schema, sameColumnTypes } from '../../contracts/types.ts';
import type { Query } from '../../sql/ast.ts';
import type { Admission } from '../admission.ts';
import type { Describer } from '../describer.ts';
import { type FirstRows, firstRowsOf } from '../ranked-rows.ts';
import type { PlannedLookup, QueryRequest } from '../request.ts';
import type { CheckedStatement } from '../statement-memo.ts';
import { keyValueOf, type Slot } from './recognise.ts';
import { agreesWith, literalText, textShapeOf } from './text-shape.ts';

const MAX_SHAPES = 256;

interface Known extends FirstRows {
  readonly dataset: Dataset;
  readonly result: Schema;
  /** Where the words come from. Every other literal must be as it is in `literals`. */
  readonly slot: Slot;
  readonly literals: readonly string[];
}

function slotOfWords({ body }: Query, literals: readonly string[]): Slot | undefined {
  const [table, words] = body.kind === 'select' && body.from?.kind === 'function' ? body.from.args : [];
  if (table?.kind !== 'column' && table?.kind !== 'constant') return undefined;
  if (words?.kind === 'placeholder') return { parameter: words.name };
  const literal = table.kind === 'constant' ? 1 : 0;
  const isText = words?.kind === 'constant' && words.type === 'string';
  return isText && words.text === literalText(literals[literal] ?? '') ? { literal } : undefined;
}

/** Searches by words that an index answers by itself, found from a statement's text like lookups by key. */
export class WordSearches {
  readonly #catalog: Catalog;
  readonly #describer: Describer;
  readonly #known = new LRUCache<string, Known>({ max: MAX_SHAPES });

  constructor(catalog: Catalog, describer: Describer) {
    this.#catalog = catalog;
    this.#describer = describer;
  }

  plan({ sql, parameters }: QueryRequest, admission: Admission): PlannedLookup | undefined {
    const shape = this.#known.size > 0 ? textShapeOf(sql) : undefined;
    const known = shape && this.#known.get(shape.key);
    if (!shape || !known || !this.#catalog.holds(known.dataset)) return undefined;
    const { slot, literals, dataset, result, ranked, columns, limit } = known;
    const hole = 'literal' in slot ? slot.literal : undefined;
    const words = keyValueOf(slot, true, shape.literals, parameters);
    if (typeof words !== 'string' || shape.literals.some((each, at) => at !== hole && each !== literals[at]))
      return undefined;
    const rows = () => admission.ifFree(async (signal) => ranked.forWords?.(words, columns, limit, signal));
    return { schema: result, reads: [this.#catalog, dataset], rows };
  }

  /** Notes the shape of a statement that has passed the guard, if it is such a search. */
  async learn({ sql, tokens, parsed, compiled }: CheckedStatement): Promise<void> {
    const [searched, call, another] = compiled.mentions;
    if (!searched || !call || another || parsed.body.kind !== 'select' || parsed.body.from?.kind !== 'function') return;
    const first = firstRowsOf(compiled.guarded, call.dataset.table());
    const shape = first?.ranked.forWords && textShapeOf(sql);
    const slot = shape && agreesWith(sql, tokens) && slotOfWords(parsed, shape.literals);
    const placeholders = tokens.filter(({ kind }) => kind === 'placeholder').length;
    if (!first || !shape || !slot || compiled.volatile || placeholders !== ('parameter' in slot ? 1 : 0)) return;
    const result = await this.#describer.resultOf(compiled);
    if (!sameColumnTypes(first.columns, result)) return;
    this.#known.set(shape.key, { ...first, dataset: searched.dataset, result, slot, literals: shape.literals });
  }
}
