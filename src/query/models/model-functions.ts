/* The engine cannot wait inside a function. So these only look results up, and note the ones that are missing. */

import { type DataType, FLOAT32, INT32, UTF8 } from '../../contracts/types.ts';
import type { Cell } from '../../encoding/cells.ts';
import type { ScriptFunction } from '../../engine/script-functions.ts';
import { MODEL_CALLS } from '../../sql/rewrite/functions/models.ts';

/** A model's name may be left out if there is only one. */
export interface ModelCalls {
  answerAll(model: string | undefined, prompts: readonly string[], signal: AbortSignal): Promise<readonly string[]>;
  embedAll(model: string | undefined, texts: readonly string[], signal: AbortSignal): Promise<readonly Float32Array[]>;
}

/** NULL while the result is not known. */
export type ResultOf = (kind: keyof ModelCalls, model: string | null, text: string) => Cell;

/** The queries that are running, by their number. */
export const modelRuns = new Map<number, ResultOf>();

const listOf = (item: DataType): DataType => ({ kind: 'list', item });

const lookingUp = (name: string, kind: keyof ModelCalls, takes: DataType, returns: DataType): ScriptFunction => ({
  name,
  parameters: [INT32, takes, UTF8],
  returns,
  volatile: true,
  call: ([runs = [], inputs = [], models = []]) =>
    inputs.map((input, row) => {
      const resultOf = modelRuns.get(runs[row] as number);
      if (!resultOf) throw new Error('A model cannot be called here. Call it in a SELECT.');
      const one = (text: Cell): Cell =>
        typeof text === 'string' ? resultOf(kind, models[row] as string | null, text) : null;
      return Array.isArray(input) ? input.map(one) : one(input);
    }),
});

export const MODEL_SCRIPT_FUNCTIONS: readonly ScriptFunction[] = [
  lookingUp(MODEL_CALLS.chat, 'answerAll', UTF8, UTF8),
  lookingUp(MODEL_CALLS.embed, 'embedAll', UTF8, listOf(FLOAT32)),
  lookingUp(MODEL_CALLS.embedEach, 'embedAll', listOf(UTF8), listOf(listOf(FLOAT32))),
];
