/* text_search(), vector_search() and rrf(). */
import { createHash } from 'node:crypto';
import type { DatasetMention } from '../catalog/catalog.ts';
import type { Table } from '../contracts/table.ts';
import { DEFAULT_CATALOG, DEFAULT_SCHEMA, displayName, splitDottedName } from '../contracts/table-name.ts';
import type { Expr, TableCall } from '../sql/ast.ts';
import { tableNameOf } from '../sql/guard.ts';
import { sameName } from '../sql/scope.ts';
import { Arguments, constantOf, invalid } from './arguments.ts';
import { Fusion, type Recency, USUAL_K } from './fusion.ts';
import { narrowingOf } from './narrowing.ts';
import { type Bound, rankedTable } from './ranked-table.ts';
import { indexesFor, MAX_LIMIT, type Narrowing, type Ranking, Search, type SearchParts } from './search.ts';

const USUAL_LIMIT = 1000;
const MAX_SEARCHES = 64;
const DAY_SECONDS = 86_400;
const SEARCH_OPTIONS = ['column', 'limit', 'include_score', 'rank_weight'];
const FUSION_OPTIONS =
  'k join_key limit rank_weight time_column recency_decay decay_constant decay_scale_secs decay_window_secs'.split(' ');

function recencyOf(args: Arguments): Recency | undefined {
  const column = args.word('time_column');
  const decay = args.word('recency_decay')?.toLowerCase();
  const rate = args.number('decay_constant');
  const scale = args.number('decay_scale_secs', true);
  const window = args.number('decay_window_secs', true);
  if (column === undefined && (decay ?? rate ?? scale ?? window) !== undefined)
    throw invalid('The decay of rrf needs a time_column.');
  if (column === undefined) return undefined;
  if (decay === 'linear')
    return { column, factor: (age) => `greatest(0, 1 - ${age} / ${window ?? DAY_SECONDS}::DOUBLE)` };
  if (decay !== undefined && decay !== 'exponential')
    throw invalid("The recency_decay of rrf must be 'exponential' or 'linear'.");
  return { column, factor: (age) => `exp(-${rate ?? 0.01}::DOUBLE * ${age} / ${scale ?? DAY_SECONDS})` };
}

class Binder {
  readsClock = false;
  callsModels = false;
  readonly #parts: SearchParts;
  readonly #call: TableCall;
  readonly #narrowing: Narrowing;
  #searches = 0;

  constructor(parts: SearchParts, call: TableCall) {
    this.#parts = parts;
    this.#call = call;
    this.#narrowing = narrowingOf(call);
  }

  bind(name: string, args: readonly Expr[]): Bound {
    if (++this.#searches > MAX_SEARCHES) throw invalid(`rrf takes at most ${MAX_SEARCHES} searches.`);
    return name === 'rrf'
      ? this.#fusion(new Arguments(name, args, FUSION_OPTIONS))
      : this.#search(name, new Arguments(name, args, SEARCH_OPTIONS));
  }

  #search(name: string, args: Arguments): Bound {
    const [table, query, ...rest] = args.positional;
    const written = constantOf(table);
    const path =
      table?.kind === 'column'
        ? table.path
        : written?.type === 'string'
          ? splitDottedName(written.text)?.map(({ text }) => text)
          : undefined;
    const text = constantOf(query)?.text;
    if (!path || path.length > 3 || text === undefined)
      throw invalid(
        `${name} takes a table and a text, as in ${name}(docs, 'what to find'). The text is a constant or a parameter.`,
      );
    for (const arg of rest) {
      const { type = 'string', text: word = '' } = constantOf(arg) ?? {};
      if (type !== 'null')
        args.set(
          type === 'boolean' ? 'include_score' : type === 'string' && !/^\d+$/.test(word) ? 'column' : 'limit',
          arg,
        );
    }
    const [column, limit = USUAL_LIMIT] = [args.word('column'), args.count('limit', MAX_LIMIT)];
    const [kind, setting] = name === 'text_search' ? ['text', 'full_text_search'] : ['vector', 'embeddings'];
    this.#call.lookup(path);
    this.callsModels ||= kind === 'vector';
    const open = (enough?: number): Ranking => {
      // `lookup` has resolved the name for the caller.
      const entry = this.#parts.catalog.find(tableNameOf(path), 'runtime');
      const indexes = indexesFor(entry);
      const ofKind = indexes.all.filter((index) => index.kind === kind);
      const [index, another] = ofKind.filter((each) => column === undefined || sameName(each.column, column));
      if (index && !another)
        return new Search(this.#parts, { indexes, index, text, limit, enough, narrowing: this.#narrowing });
      const label = displayName(entry.name);
      const columns = ofKind.map((each) => each.column);
      if (columns.length === 0) throw invalid(`No column of '${label}' has '${setting}'. Set it in the spicepod.`);
      throw invalid(
        `${name} needs one of the columns of '${label}' that have '${setting}' as its third argument: ${columns.join(', ')}.`,
      );
    };
    return {
      open,
      mostRows: limit,
      weight: args.number('rank_weight') ?? 1,
      scoreNames: args.flag('include_score') === false ? [] : ['score', '_score'],
    };
  }

  #fusion(args: Arguments): Bound {
    const inputs = args.positional.flatMap((arg) => {
      if (arg.kind === 'call' && /^(text_search|vector_search|rrf)$/.test(arg.name))
        return this.bind(arg.name, arg.args);
      if (!constantOf(arg)) throw invalid('rrf takes calls of text_search, vector_search and rrf.');
      args.set('k', arg);
      return [];
    });
    if (inputs.length < 2) throw invalid('rrf takes two searches or more.');
    const spec = {
      k: args.number('k') ?? USUAL_K,
      limit: args.count('limit', MAX_LIMIT),
      joinKey: args.word('join_key'),
      recency: recencyOf(args),
    };
    this.readsClock ||= spec.recency !== undefined;
    return {
      weight: args.number('rank_weight') ?? 1,
      scoreNames: ['score', '_score', 'fused_score'],
      mostRows: spec.limit ?? inputs.reduce((sum, { mostRows }) => sum + mostRows, 0),
      open: () => new Fusion({ ...spec, inputs: inputs.map(({ open, weight }) => ({ ranking: open(), weight })) }),
    };
  }
}

/** The source that a call stands for. The datasets that it reads are looked up, so their changes retire cached answers. */
export function bindSearch(parts: SearchParts, call: TableCall): DatasetMention {
  const binder = new Binder(parts, call);
  const bound = binder.bind(call.name, call.args);
  let table: Table | undefined;
  const opened = (): Table => {
    table ??= rankedTable(bound, parts.engine);
    return table;
  };
  const name = `${call.name}(${createHash('sha256').update(JSON.stringify(call.args)).digest('hex')})`;
  return {
    // A view is checked before its datasets have loaded, and nothing asks for its columns then.
    get schema() {
      return opened().schema;
    },
    dataset: {
      kind: 'dataset',
      name: { catalog: DEFAULT_CATALOG, schema: DEFAULT_SCHEMA, table: name },
      title: `${call.name}()`,
      version: 0,
      volatile: binder.readsClock,
      callsModels: binder.callsModels,
      table: opened,
    },
  };
}
