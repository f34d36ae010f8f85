import { BOOLEAN, FLOAT64 } from '../../contracts/types.ts';
import type { ScriptFunction } from '../../engine/script-functions.ts';
import { SIZE_CHECK } from '../../sql/costs.ts';
import { type MemoryWatch, memoryOverrun } from '../execute/memory-watch.ts';

const MAX_BYTES = 2 ** 30;

/** Fails a batch of rows whose generated values would together take more than half of the engine's memory. */
export function sizeCheck(memoryLimit: number, watch?: MemoryWatch): ScriptFunction {
  const limit = Math.min(memoryLimit / 2, MAX_BYTES);
  return {
    name: SIZE_CHECK,
    parameters: [FLOAT64],
    returns: BOOLEAN,
    call([sizes = []], length) {
      // An interrupt does not reach into a function call, but this error does.
      if (watch?.isOverrun) throw memoryOverrun();
      if (sizes.reduce<number>((sum, size) => sum + Math.max(0, Number(size)), 0) <= limit)
        return new Array(length).fill(true);
      throw new Error(
        `A function would generate more than the limit of ${Math.round(limit / 2 ** 20)} MiB for one batch of rows. ` +
          'The limit is half of runtime.query.memory_limit, and at most 1 GiB. Generate shorter values.',
      );
    },
  };
}
