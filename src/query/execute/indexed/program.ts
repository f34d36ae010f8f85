/*
 * The JavaScript of one plan. Its state is in variables that all its functions share: the current row of each table, the
 * current group, and what depends only on the slots, which is computed once at the start of a run.
 *
 * The planner defines parts freely, also for ways that it then rejects. Linking keeps those that the entry reaches.
 * No text of a statement enters the source: names are made here, and every value is imported or read from a slot.
 */

import type { Constant } from '../../../sql/ast.ts';
import { handOver, unsupported } from './limits.ts';
import { costOf, readsOf, type Value, type ValueType } from './value.ts';

/** One way into a table, for EXPLAIN and for judging the plan. */
export interface Note {
  readonly text: string;
  /** Set if it reads every row. It says which index would avoid that. */
  readonly advice?: string | undefined;
  readonly rows?: number;
}

interface Definition {
  readonly declaration: string;
  /** What each run starts with. */
  readonly start?: string;
  readonly cost?: number;
  readonly note?: Note | undefined;
}

export interface Linked<Result> {
  run(slots: readonly (string | null)[]): Result;
  readonly notes: readonly Note[];
  /** The rows that the start of a run is expected to visit. */
  readonly cost: number;
}

const NAME = /\b_\d+\b/g;
const TEMPORARY = /\bt\d+_\d+\b/g;
/** Views that each use a column several times would otherwise multiply the code without bound. */
const MAX_CODE_LENGTH = 200_000;

function withTemporaries(body: string): string {
  const names = [...new Set(body.match(TEMPORARY))];
  return names.length > 0 ? `var ${names.join(', ')};\n${body}` : body;
}

export class Program {
  /** What the plan relies on. It is made again once one of these is false. */
  readonly assumptions: (() => boolean)[] = [];
  readonly #definitions: Definition[] = [];
  readonly #imports: unknown[] = [];
  readonly #imported = new Map<unknown, string>();
  readonly #checks = new Set<string>();
  readonly #hoisted = new Map<string, string>();

  /** The name under which the code finds a function, an object or a constant. */
  import(value: unknown): string {
    const name =
      this.#imported.get(value) ??
      this.#add((own) => ({ declaration: `const ${own} = imports[${this.#imports.push(value) - 1}];` }));
    this.#imported.set(value, name);
    return name;
  }

  variable(): string {
    return this.#add((name) => ({ declaration: `var ${name} = 0;` }));
  }

  /** Defines a function, and gives its name. */
  define(body: string, { parameters = '', note }: { parameters?: string; note?: Note } = {}): string {
    return this.#add((name) => ({
      declaration: `function ${name}(${parameters}) {\n${withTemporaries(body)}\n}`,
      note,
    }));
  }

  /** A value that the plan itself fixes. */
  constant(type: ValueType, value: unknown): Value {
    return { type, code: value === null ? 'null' : this.import(value), height: 0, reads: new Set(), cost: 0 };
  }

  /** A literal's text, for a plan that depends on it. A run with another text is handed over. */
  textOf({ slot, text }: Constant): string {
    if (slot !== undefined)
      this.#checks.add(`if (slots[${slot}] !== ${this.import(text)}) ${this.import(handOver)}();`);
    return text;
  }

  /** The value of `code`, which uses these operands. If it reads no row, a run computes it just once. */
  value(
    type: ValueType,
    code: string,
    operands: readonly Value[],
    own: Partial<Pick<Value, 'reads' | 'cost'>> = {},
  ): Value {
    if (code.length > MAX_CODE_LENGTH) unsupported('an expression as long as this');
    const reads = new Set([...readsOf(operands), ...(own.reads ?? [])]);
    const cost = costOf(operands) + (own.cost ?? 0);
    if (reads.size > 0) return { type, code, height: heightAbove(operands), reads, cost };
    const name =
      this.#hoisted.get(code) ?? this.#add((own) => ({ declaration: `var ${own};`, start: `${own} = ${code};`, cost }));
    this.#hoisted.set(code, name);
    return { type, code: name, height: 0, reads, cost: 0 };
  }

  /** Computes each operand once, in order, and then what `make` makes of their names. */
  using(type: ValueType, operands: readonly Value[], make: (...names: string[]) => string): Value {
    const height = heightAbove(operands);
    const names = operands.map(({ code, height: own }, at) => (own === 0 ? code : `t${height}_${at}`));
    const steps = operands.flatMap(({ code }, at) => (names[at] === code ? [] : `${names[at]} = ${code}`));
    return this.value(type, `(${[...steps, make(...names)].join(', ')})`, operands);
  }

  /** The same, but NULL if any operand is. */
  strict(type: ValueType, operands: readonly Value[], make: (...names: string[]) => string): Value {
    return this.using(type, operands, (...names) =>
      names.length > 0 ? `${names.map((name) => `${name} === null`).join(' || ')} ? null : ${make(...names)}` : make(),
    );
  }

  /** A strict call of a primitive. `settings` follow the operands. */
  call(
    type: ValueType,
    compute: (...args: never[]) => unknown,
    operands: readonly Value[],
    ...settings: unknown[]
  ): Value {
    const fixed = settings.map((setting) => this.import(setting));
    return this.strict(type, operands, (...names) => `${this.import(compute)}(${[...names, ...fixed].join(', ')})`);
  }

  /** `entry` is the body of the run. */
  link<Result>(entry: string): Linked<Result> {
    const checks = [...this.#checks].join('\n');
    const used = this.#reachedFrom(checks + entry);
    const kept = this.#definitions.filter((_, at) => used.has(at));
    const body = withTemporaries([checks, ...kept.flatMap(({ start }) => start ?? []), entry].join('\n'));
    const source = `'use strict';\n${kept.map(({ declaration }) => declaration).join('\n')}\nreturn function run(slots) {\n${body}\n};`;
    return {
      run: new Function('imports', source)(this.#imports),
      // A loop is defined after those inside it.
      notes: kept.flatMap(({ note }) => note ?? []).reverse(),
      cost: kept.reduce((sum, { cost = 0 }) => sum + cost, 0),
    };
  }

  /** Those of the objects that some code uses, itself or through the functions that it calls. */
  usedBy<Item>(code: string, items: readonly Item[]): Item[] {
    const reached = this.#reachedFrom(code);
    return items.filter((item) => reached.has(Number(this.#imported.get(item)?.slice(1))));
  }

  #reachedFrom(entry: string): Set<number> {
    const used = new Set<number>();
    const reach = (code: string): void => {
      for (const name of code.match(NAME) ?? []) used.add(Number(name.slice(1)));
    };
    reach(entry);
    for (const at of used) {
      const { declaration, start = '' } = this.#definitions[at] as Definition;
      reach(`${declaration} ${start}`);
    }
    return used;
  }

  #add(make: (name: string) => Definition): string {
    const name = `_${this.#definitions.length}`;
    this.#definitions.push(make(name));
    return name;
  }
}

const heightAbove = (operands: readonly Value[]): number =>
  operands.reduce((most, { height }) => Math.max(most, height), 0) + 1;
