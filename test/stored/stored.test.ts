import { readdirSync, readFileSync, renameSync, rmSync, statSync } from 'node:fs';
import { brotliDecompressSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startPostgres } from '../support/postgres.ts';
import { createProject, eventually, serve } from '../support/runtime.ts';
import { deltaAdd, EDITS, ENGINES, EVENTS, envOf, podOf, runIn, startApi } from './project.js';

const COPIES = new URL('copies/', import.meta.url);

describe.each(readdirSync(COPIES))('the copies in %s', (name) => {
  const saved = JSON.parse(brotliDecompressSync(readFileSync(new URL(name, COPIES))));
  let postgres;
  let project;
  let server;
  let api;
  const answer = async (sql) => (await server.sql(sql)).text();
  const ids = async (from) => (await server.rows(`SELECT id FROM ${from} ORDER BY id`)).map(({ id }) => id);
  const refresh = async (dataset) =>
    expect(await server.refresh(dataset)).toMatchObject({ status: 'Ready', error_message: null });

  beforeAll(async () => {
    postgres = await startPostgres({ settings: { wal_level: 'logical' } });
    await postgres.query(saved.postgres);
    const files = Object.entries(saved.files).map(([path, content]) => [path, Buffer.from(content, 'base64')]);
    project = createProject(podOf(postgres), { ...Object.fromEntries(files), '.env': envOf(postgres) });
    renameSync(project.path('sources'), project.path('away'));
    server = await serve(project);
  });
  afterAll(async () => {
    await server?.stop();
    api?.stop();
    await postgres.stop();
    project.remove();
  });

  test('open whole without their sources', async () => {
    for (const [sql, expected] of Object.entries(saved.answers)) expect(await answer(sql), sql).toBe(expected);
    expect(server.logs.join('\n')).not.toMatch(/damaged|new definition/);
  });

  describe('with the sources back', () => {
    beforeAll(async () => {
      api = await startApi();
      renameSync(project.path('away'), project.path('sources'));
      // A row that only the copies still have shows that they are added to, and not loaded again.
      rmSync(project.path('sources/logs/a.csv'));
      project.write('sources/logs/c.csv', 'id,word\n4,four\n');
      const later = "DELETE FROM events WHERE id = 1; INSERT INTO events (id, happened) VALUES (6, '2024-01-05Z')";
      await postgres.query('CREATE DATABASE draft');
      await runIn(postgres, 'draft', [EVENTS, EDITS, later].join(';'));
      await postgres.query('ALTER DATABASE draft RENAME TO source');
    });

    test.each(ENGINES)('%s goes on in each refresh mode', async (engine) => {
      for (const mode of ['full', 'files', 'time']) await refresh(`${engine}_${mode}`);
      for (const sql of [`SELECT * FROM ${engine}_full`, `SELECT * FROM ${engine}_time WHERE label = 'edited'`])
        expect(await answer(sql)).toBe(saved.answers[sql]);
      expect(await ids(`${engine}_files`)).toEqual([1, 2, 3, 4]);
      expect(await ids(`${engine}_time`)).toEqual([1, 2, 3, 4, 5, 6]);
      await eventually(async () => expect(await ids(`${engine}_changes`)).toEqual([2, 3, 4, 5, 6]));
    });

    test('a lakehouse table takes a new commit', async () => {
      const { size } = statSync(project.path('sources/lake/2.parquet'));
      project.write(`sources/lake/_delta_log/${'1'.padStart(20, '0')}.json`, deltaAdd('2.parquet', size));
      await refresh('lake');
      expect(await ids('lake')).toEqual([1, 2]);
    });

    test('a partitioned view takes a new partition', async () => {
      project.write('sources/days/day=2024-01-03/a.csv', 'id\n1\n');
      await server.fetch('/v1/datasets/daily/acceleration/refresh', { method: 'POST' });
      const counts = () => server.rows('SELECT n FROM daily ORDER BY day');
      await eventually(async () => expect(await counts()).toEqual([{ n: 2 }, { n: 2 }, { n: 1 }]));
    });

    test('the search indexes take a new row, and no stored text is embedded again', async () => {
      project.write('sources/notes.csv', `${readFileSync(project.path('sources/notes.csv'))}4,Apple pie\n`);
      await refresh('notes');
      expect(api.embedded).toEqual(['Apple pie']);
      expect(await ids("text_search(notes, 'apples')")).toEqual([1, 3, 4]);
      expect(await ids("vector_search(notes, 'Birch and cedar', 1)")).toEqual([2]);
    });

    test('a snapshot is refreshed, and the kept answers of an API are added to', async () => {
      await refresh('saved');
      expect(await answer('SELECT * FROM saved')).toBe(saved.answers['SELECT * FROM saved']);
      expect(await answer("SELECT content FROM answers WHERE request_path = '/second'")).toContain('/v1/second');
    });
  });
});
