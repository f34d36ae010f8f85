import { LRUCache } from 'lru-cache';
import { SpiceError } from '../../contracts/errors.ts';
import type { DefinedFunction, Query } from '../ast.ts';
import type { Token } from '../tokens.ts';
import { bottomUp } from '../walk.ts';
import { inParseBudget, tooDeep } from './limits.ts';
import { ENGINE_KEYWORDS, respell } from './respell.ts';
import { literalOf, type Shape, shapeOf } from './shape.ts';
import { readOnlyError } from './statement.ts';

export interface ParsedQuery {
  readonly query: Query;
  /** The user's placeholders: numbered ones by number, named ones as they first appear. */
  readonly parameters: readonly string[];
}

export interface ParseFailure {
  readonly error: string;
  /** In bytes. */
  readonly position: number | undefined;
}

type Parse = (sql: string) => Promise<Query | ParseFailure>;

/** Characters of SQL. A tree takes some tens of bytes for each. */
const MEMO_SIZE = 256 * 1024;
/** Each takes a parse of its own. */
const MAX_QUOTED_NAMES = 32;

/** The token at a position that the parser gave, which counts bytes of the shape's text. */
function tokenAtPosition(tokens: readonly Token[], shape: Shape, position: number): Token | undefined {
  let end = 0;
  return tokens.find((_, index) => {
    end += Buffer.byteLength(shape.pieces[index] ?? '');
    return end > position;
  });
}

function parseError(failure: ParseFailure, sql: string, tokens: readonly Token[], shape: Shape): SpiceError {
  if (failure.error.startsWith('Only SELECT statements')) {
    return tokens.some((token) => /^pivot(_wider)?$/i.test(token.text))
      ? new SpiceError('invalid_query', 'PIVOT needs its values listed, as in ON year IN (2023, 2024).')
      : readOnlyError('This statement');
  }
  if (failure.error.startsWith('Max expression depth')) {
    return tooDeep();
  }
  const token = failure.position === undefined ? undefined : tokenAtPosition(tokens, shape, failure.position);
  if (!token) return new SpiceError('invalid_query', `Parser Error: ${failure.error}`);
  const message = failure.error.replace(/(?<=at or near ").*(?="$)/s, () => (token.written ?? token.text).slice(0, 80));
  const lines = sql.slice(0, token.start).split('\n');
  const place = `line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
  return new SpiceError('invalid_query', `Parser Error: ${message} (${place})`);
}

function fillSlots(template: Query, { slots }: Shape, constantOf: typeof literalOf): ParsedQuery {
  if (slots.length === 0) return { query: template, parameters: [] };
  const query = bottomUp({
    expr(expr) {
      const slot = expr.kind === 'placeholder' ? slots[Number(expr.name.slice(1))] : undefined;
      if (slot === undefined) return expr;
      return typeof slot === 'string' ? { kind: 'placeholder', name: slot } : constantOf(slot);
    },
  }).query(template);
  const names = [...new Set(slots.filter((slot) => typeof slot === 'string'))];
  return { query, parameters: names.sort((a, b) => Number(a) - Number(b) || 0) };
}

/** The tokens with a word quoted, if the parser stopped at or after one that Spice would take for a name. */
function withNameQuoted(failure: ParseFailure, tokens: readonly Token[], shape: Shape): Token[] | undefined {
  const stop = failure.position === undefined ? undefined : tokenAtPosition(tokens, shape, failure.position);
  const solid = tokens.filter(({ kind }) => kind !== 'space');
  const at = stop ? solid.indexOf(stop) : solid.length;
  const name = [solid[at], solid[at - 1]].find(
    (token) => token?.kind === 'word' && ENGINE_KEYWORDS.has(token.text.toLowerCase()),
  );
  const quoted = name && {
    ...name,
    kind: 'quotedName' as const,
    text: `"${name.text.toLowerCase()}"`,
    written: name.text,
  };
  return quoted && tokens.map((token) => (token === name ? quoted : token));
}

function withDefinitions(query: Query, functions: ReadonlyMap<string, DefinedFunction>): Query {
  return bottomUp({
    expr(expr) {
      const defined = expr.kind === 'call' ? functions.get(expr.name) : undefined;
      return expr.kind === 'call' && defined?.kind === 'scalar' ? { ...expr, defined } : expr;
    },
    from(from) {
      const defined = from.kind === 'function' ? functions.get(from.name) : undefined;
      return from.kind === 'function' && defined?.kind === 'table' ? { ...from, defined } : from;
    },
  }).query(query);
}

/** Parses with the engine's own parser, once for each shape of query. */
export class Parser {
  /** The users' functions. */
  functions: ReadonlyMap<string, DefinedFunction> = new Map();
  readonly #parse: Parse;
  readonly #templates = new LRUCache<string, Query | ParseFailure>({
    maxSize: MEMO_SIZE,
    sizeCalculation: (_, text) => text.length + 64,
  });

  constructor(parse: Parse) {
    this.#parse = parse;
  }

  /** A parser that has these functions instead. */
  knowing(functions: Parser['functions']): Parser {
    return Object.assign(new Parser(this.#parse), { functions });
  }

  /** `written` are the tokens of the part of `sql` that is a query. `constantOf` makes each lifted literal's node. */
  async parse(sql: string, written: readonly Token[], constantOf = literalOf): Promise<ParsedQuery> {
    let tokens = respell(written);
    for (let quoted = 0; ; quoted++) {
      let shape = shapeOf(tokens, true);
      let template = await this.#template(shape);
      if ('error' in template) {
        // The grammar wants a real literal in a few places, and an error should quote one.
        shape = shapeOf(tokens, false);
        template = await this.#template(shape);
      }
      if (!('error' in template))
        return fillSlots(
          this.functions.size > 0 ? withDefinitions(template, this.functions) : template,
          shape,
          constantOf,
        );
      const mayRetry = quoted < MAX_QUOTED_NAMES && sql.length < MEMO_SIZE;
      const another = mayRetry ? withNameQuoted(template, tokens, shape) : undefined;
      if (!another) throw parseError(template, sql, tokens, shape);
      tokens = another;
    }
  }

  /** Engine SQL of the runtime's own, with its placeholders as written. */
  async parseOwn(sql: string): Promise<Query | undefined> {
    const template = await this.#template({ pieces: [sql], slots: [] });
    return 'error' in template ? undefined : template;
  }

  async #template(shape: Shape): Promise<Query | ParseFailure> {
    const text = shape.pieces.join('');
    const known = this.#templates.get(text);
    if (known) return known;
    const tokens = shape.pieces.filter((piece) => piece.trim()).length;
    const template = await inParseBudget(tokens, () => this.#parse(text));
    this.#templates.set(text, template);
    return template;
  }
}
