import { LRUCache } from 'lru-cache';
import { all, compile, type Pattern, type Transitions } from './patterns.ts';

export interface Cell {
  /** Cells with one id have the same patterns. */
  readonly id: string;
  readonly value: Pattern;
  readonly empty: Pattern;
}

/** Matches records. `table[byte * states + state]` is the next state, which keeps the entries in use close together. */
export interface RowMachine {
  readonly table: Uint16Array;
  readonly states: number;
  readonly newline: string;
}

/** The state after a mismatch, which no byte leaves. */
export const REJECTED = 0;
export const ROW_START = 1;

const MAX_STATES = 16_384;

/** The files of a folder mostly need the same one. */
const machines = new LRUCache<string, RowMachine>({ max: 4 });
const compiled = new Map<string, Transitions>();

function transitionsOf({ id, value, empty }: Cell, ending: string): Transitions {
  const key = id + ending;
  if (!compiled.has(key)) compiled.set(key, compile([all(value, ending), all(empty, ending)]));
  return compiled.get(key) as Transitions;
}

/** Undefined for rows so wide that the table would be large. A row whose cells are all empty is rejected. */
export function machineFor(cells: readonly Cell[], delimiter: string, newline: string): RowMachine | undefined {
  const key = [...cells.map(({ id }) => id), delimiter, newline].join(' ');
  if (machines.has(key)) return machines.get(key);
  const parts = cells.map((cell, at) => transitionsOf(cell, at === cells.length - 1 ? newline : delimiter));
  const size = parts.reduce((sum, { length }) => sum + length, 0);
  const states = 1 + 2 * size;
  if (states > MAX_STATES) return undefined;
  const table = new Uint16Array(states * 256);
  // Each cell has two runs of states: while all before it were empty, and once one had a value.
  const whileBlank = ROW_START;
  const withValue = ROW_START + size;
  for (const run of [whileBlank, withValue]) {
    let start = 0;
    for (const transitions of parts) {
      const end = start + transitions.length;
      const isLast = end === size;
      const afterValue = isLast ? ROW_START : withValue + end;
      const afterEmpty = run === withValue ? afterValue : isLast ? REJECTED : whileBlank + end;
      for (const [state, moves] of transitions.entries()) {
        for (const [byte, next] of moves) {
          const target = next >= 0 ? run + start + next : next === ~0 ? afterValue : afterEmpty;
          table[byte * states + run + start + state] = target;
        }
      }
      start = end;
    }
  }
  const machine = { table, states, newline };
  machines.set(key, machine);
  return machine;
}

/**
 * Gives the way to find the state after some of `bytes`. V8 compiles the arrays into a closure that is made only once,
 * as on a thread with one range, which doubles its speed.
 */
export function matcherFor(machine: RowMachine, buffer: Buffer): (from: number, to: number, state: number) => number {
  const { table, states } = machine;
  const bytes = buffer;

  function runOne(from: number, to: number, first: number): number {
    let state = first;
    for (let at = from; at < to; at++) state = table[(bytes[at] as number) * states + state] as number;
    return state;
  }

  // `| 0` and `imul` spare the checks for overflow.
  const runFour = (starts: readonly number[], count: number, first: number): number[] => {
    const a = (starts[0] as number) | 0;
    const b = (starts[1] as number) | 0;
    const c = (starts[2] as number) | 0;
    const d = (starts[3] as number) | 0;
    let s = first | 0;
    let t = ROW_START | 0;
    let u = t;
    let v = t;
    for (let at = 0; at < count; at = (at + 1) | 0) {
      s = table[(Math.imul(bytes[(a + at) | 0] as number, states) + s) | 0] as number;
      t = table[(Math.imul(bytes[(b + at) | 0] as number, states) + t) | 0] as number;
      u = table[(Math.imul(bytes[(c + at) | 0] as number, states) + u) | 0] as number;
      v = table[(Math.imul(bytes[(d + at) | 0] as number, states) + v) | 0] as number;
    }
    return [s, t, u, v];
  };

  // Each lookup waits for the one before, so four parts are matched side by side, on the guess that each begins a
  // record. A part whose guess was wrong is matched again.
  return (from, to, first) => {
    const cut = (share: number): number =>
      Math.min(to, bytes.indexOf(10, from + Math.floor((to - from) * share)) + 1 || to);
    const b = cut(0.25);
    const c = cut(0.5);
    const d = cut(0.75);
    const starts = [from, b, c, d, to];
    const shared = Math.min(b - from, c - b, d - c, to - d);
    return runFour(starts, shared, first).reduce((state, guessed, part) => {
      const start = starts[part] as number;
      const end = starts[part + 1] as number;
      return part === 0 || state === ROW_START ? runOne(start + shared, end, guessed) : runOne(start, end, state);
    }, first);
  };
}
