import { test } from 'vitest';
import { CHAOS_TIMEOUT, survivesChaos } from './chaos.ts';
import { useServer } from './support.ts';

const createDatabase = useServer();

test('copies stay whole through migrations, edits and kills', { timeout: CHAOS_TIMEOUT }, () =>
  survivesChaos(createDatabase),
);
