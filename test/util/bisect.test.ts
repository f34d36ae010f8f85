import { expect, test } from 'vitest';
import { partHolding } from '../../src/util/bisect.ts';
import { seeded } from '../federation/random.ts';

test('each item is found in its part, among empty parts too', () => {
  const random = seeded(1);
  for (let round = 0; round < 200; round++) {
    const sizes = random.some(0, 20, () => random.below(4));
    const starts = [0];
    for (const size of sizes) starts.push(starts.at(-1) + size);
    const parts = sizes.flatMap((size, part) => Array(size).fill(part));
    expect(parts.map((_, number) => partHolding(starts, number))).toEqual(parts);
  }
});
