// Runs the tests of refreshing on the engines that `npm test` leaves out of them to stay quick.
import { afterAll, beforeEach } from 'vitest';
import { ENGINES } from '../refresh/support.ts';
import { startPostgres } from '../support/postgres.ts';

const postgres = await startPostgres();
afterAll(() => postgres.stop());
beforeEach(() => postgres.query('DROP SCHEMA public CASCADE; CREATE SCHEMA public'));

const usual = ENGINES.splice(
  0,
  ENGINES.length,
  { engine: 'turso', mode: 'file' },
  { engine: 'postgres', mode: 'file', params: postgres.params },
);
// The test files of one worker share their modules.
afterAll(() => ENGINES.splice(0, ENGINES.length, ...usual));

await import('../refresh/append.test.ts');
await import('../refresh/caching.test.ts');
await import('../refresh/feeds.test.ts');
await import('../refresh/keys.test.ts');
await import('../refresh/schema-change.test.ts');
await import('../refresh/views.test.ts');
