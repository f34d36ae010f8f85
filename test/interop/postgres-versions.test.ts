import { describe, test } from 'vitest';
import { CHAOS_TIMEOUT, survivesChaos } from '../postgres/following/chaos.ts';
import { useServer } from '../postgres/following/support.ts';

describe.each([14, 18])('Postgres %i', (version) => {
  const createDatabase = useServer({ version });

  test('copies stay whole through migrations, edits and kills', { timeout: CHAOS_TIMEOUT }, () =>
    survivesChaos(createDatabase, version),
  );
});
