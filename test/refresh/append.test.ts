import Database from 'better-sqlite3';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createProject, eventually } from '../support/runtime.ts';
import { csv, ENGINES, restart, start } from './support.ts';

/** A SQLite file as the source, since it has no files to append by. `columns` follow `id INTEGER`. */
function sourceWith(columns) {
  const folder = createProject();
  const database = new Database(folder.path('source.db'));
  database.exec(`CREATE TABLE t (id INTEGER, ${columns})`);
  onTestFinished(() => {
    database.close();
    folder.remove();
  });
  return {
    run: (sql) => database.exec(sql),
    add: (...rows) => database.exec(`INSERT INTO t VALUES ${rows.map((row) => `(${row})`)}`),
    pod: (acceleration, dataset) => ({
      datasets: [
        {
          from: 'sqlite:t',
          name: 't',
          params: { sqlite_open: folder.path('source.db') },
          time_column: 'happened',
          acceleration: { refresh_mode: 'append', refresh_retry_enabled: false, ...acceleration },
          ...dataset,
        },
      ],
    }),
  };
}

const ids = (server) => server.lines('SELECT id FROM t ORDER BY id').then((lines) => lines.join(' '));

async function refresh(server, body) {
  expect(await server.refresh('t', body)).toMatchObject({ status: 'Ready', error_message: null });
}

const SECONDS = { time_format: 'unix_seconds' };

describe.each(ENGINES)('append on $engine', (engine) => {
  test.each([
    [
      'timestamp',
      'TIMESTAMP',
      "'2024-01-01 06:18:44.464373'",
      "'2024-01-01 06:18:44.464374'",
      "'2024-01-01 06:18:44.464375'",
    ],
    ['date', 'DATE', "'2024-01-01'", "'2024-01-02'", "'2024-01-03'"],
    ['ISO8601', 'TEXT', "'2024-01-02T08:00:00+09:00'", "'2024-01-02T00:00:00Z'", "'2024-01-01T20:00:00-05:00'"],
    ['unix_seconds', 'REAL', '1700000000.25', '1700000001.5', '1700000001.75'],
    ['unix_millis', 'INTEGER', '1700000000000', '1700000000001', '1700000000002'],
    ['unix_nanos', 'INTEGER', '1700000000000000001', '1700000000000000002', '1700000000000000003'],
  ])('%s: ties arrive, duplicates stay, and nothing loads twice', async (format, type, early, middle, late) => {
    const source = sourceWith(`happened ${type}`);
    source.add(`1, ${middle}`);
    const server = await start(source.pod({ ...engine, refresh_append_overlap: '0s' }, { time_format: format }));
    await refresh(server);
    await refresh(server);
    expect(await ids(server)).toBe('1');
    source.add(`2, ${middle}`, `1, ${middle}`, `9, ${early}`, '3, NULL');
    await refresh(server);
    expect(await ids(server)).toBe('1 1 2 3');
    source.add(`4, ${late}`);
    source.run('DELETE FROM t WHERE id = 2');
    await refresh(server);
    await refresh(server);
    expect(await ids(server)).toBe('1 1 2 3 4');
  });

  test('any run of inserts within the overlap ends with exactly the source', async () => {
    const source = sourceWith('happened INTEGER, note TEXT');
    const server = await start(source.pod({ ...engine, refresh_append_overlap: '3s' }, SECONDS));
    const row = fc.tuple(fc.nat(1), fc.option(fc.integer({ min: -3, max: 2 })), fc.constantFrom("'a'", 'NULL'));
    const expected = [];
    let newest = 100;
    for (const rows of fc.sample(fc.array(row, { minLength: 1, maxLength: 8 }), { seed: 4, numRuns: 15 })) {
      const values = rows.map(([id, step, note]) => [id, step === null ? null : newest + step, note]);
      source.add(...values.map((cells) => cells.map((cell) => cell ?? 'NULL')));
      expected.push(...values.map(([id, time, note]) => `${id},${time ?? ''},${note === 'NULL' ? '' : 'a'}`));
      newest = Math.max(newest, ...values.map(([, time]) => time));
      await refresh(server);
      expect((await server.lines('SELECT * FROM t')).sort()).toEqual(expected.sort());
    }
  });

  test.each([{}, { primary_key: 'id' }])(
    'by default a late row arrives, and an update is no new row: %j',
    async (key) => {
      const source = sourceWith('happened INTEGER, note TEXT');
      source.add("1, 900, 'a'", "2, 1000, 'a'");
      const server = await start(source.pod({ ...engine, ...key }, SECONDS));
      source.run("UPDATE t SET note = 'b' WHERE id = 1");
      source.add("3, 700, 'a'");
      await refresh(server);
      await refresh(server);
      expect(await ids(server)).toBe('1 2 3');
    },
  );

  test('a row from the future does not hide the rows before it', async () => {
    const source = sourceWith('happened INTEGER');
    source.add('1, 100', '2, 99999999999');
    const server = await start(source.pod(engine, SECONDS));
    source.add('3, 101');
    await refresh(server);
    expect(await ids(server)).toBe('1 2 3');
  });

  test('upsert keeps the newest version, however often the older one is read again', async () => {
    const source = sourceWith('happened INTEGER, note TEXT');
    source.add("1, 100, 'a'");
    const keyed = { primary_key: 'id', on_conflict: { id: 'upsert' }, refresh_append_overlap: '1h' };
    const server = await start(source.pod({ ...engine, ...keyed }, SECONDS));
    source.add("1, 100, 'b'", "2, 101, 'c'");
    for (const _ of [1, 2, 3]) {
      await refresh(server);
      expect(await server.lines('SELECT id, note FROM t ORDER BY id')).toEqual(['1,b', '2,c']);
    }
  });

  test('a new column keeps the old rows, and loads none of them again', async () => {
    const source = sourceWith('happened INTEGER');
    source.add('1, -900', '2, 200');
    const server = await start(source.pod(engine, { ...SECONDS, on_schema_change: 'append_new_columns' }));
    source.run("ALTER TABLE t ADD note TEXT DEFAULT 'x'");
    source.add("3, 200, 'y'");
    await refresh(server);
    await refresh(server);
    expect(await server.lines('SELECT id, note FROM t ORDER BY id')).toEqual(['1,', '2,x', '3,y']);
  });

  test('retention evicts by period and by SQL, and evicted rows do not come back', async () => {
    const source = sourceWith('happened INTEGER, note TEXT');
    const now = Date.now();
    source.add(`1, ${now - 3_598_000}, NULL`, `2, ${now}, 'keep'`, `3, ${now}, 'old'`, '4, NULL, NULL', `5, 0, NULL`);
    const retention = {
      retention_check_enabled: true,
      retention_check_interval: '100ms',
      retention_period: '1h',
      retention_sql: "DELETE FROM t WHERE note = 'old'; -- done",
      refresh_append_overlap: '1d',
    };
    const server = await start(source.pod({ ...engine, ...retention }, { time_format: 'unix_millis' }));
    await eventually(async () => expect(await ids(server)).toBe('2 4'));
    await refresh(server);
    expect(await ids(server)).toBe('2 4');
  });

  test('retention_sql may look at the other rows', async () => {
    const source = sourceWith('happened INTEGER');
    source.add('1, NULL', '2, 5', '3, 6');
    const sql = 'DELETE FROM t WHERE id < (SELECT max(id) FROM t)';
    const retention = { retention_check_enabled: true, retention_check_interval: '50ms', retention_sql: sql };
    const server = await start(source.pod({ ...engine, ...retention }, SECONDS));
    await eventually(async () => expect(await ids(server)).toBe('3'));
  });

  test('files are loaded once each, whatever their times, and one that grows gives its new rows', async () => {
    const dataset = { from: 'file:logs', name: 't', acceleration: { ...engine, refresh_mode: 'append' } };
    const server = await start({ datasets: [dataset] }, { 'logs/b.csv': csv('id', [1, 2]) });
    server.project.write('logs/a.csv', csv('id', [2, 3]));
    await refresh(server);
    await refresh(server);
    expect(await ids(server)).toBe('1 2 2 3');
    server.project.write('logs/b.csv', csv('id', [1, 2, 2, 4]));
    server.project.write('logs/c.csv', csv('id', [1]));
    await refresh(server);
    expect(await ids(server)).toBe('1 1 2 2 2 3 4');
  });
});

test.each(ENGINES.filter(({ mode }) => mode === 'file'))(
  '$engine goes on after a restart, also with a new index',
  async (engine) => {
    const source = sourceWith('happened INTEGER');
    source.add('1, 100', '2, 200');
    const first = await start(source.pod(engine, SECONDS));
    await refresh(first);
    await first.stop();
    source.run('DELETE FROM t WHERE id = 1');
    source.add('3, 200');
    first.project.writePod(
      source.pod({ ...engine, indexes: { id: 'enabled' }, refresh_on_startup: 'always' }, SECONDS),
    );
    const second = await restart(first.project);
    await eventually(async () => expect(await ids(second)).toBe('1 2 3'));
  },
);

test('refresh_sql and refresh_data_window narrow each load, and a request can ask for a full one', async () => {
  const source = sourceWith('happened INTEGER');
  const now = Math.floor(Date.now() / 1000);
  source.add(`1, ${now - 7200}`, `2, ${now - 60}`, `3, ${now - 60}`, '4, NULL');
  const narrowing = { refresh_sql: 'SELECT id, happened FROM t WHERE id % 2 = 0', refresh_data_window: '1h' };
  const server = await start(source.pod(narrowing, SECONDS));
  source.add(`5, ${now}`, `6, ${now}`);
  source.run('DELETE FROM t WHERE id = 2');
  await refresh(server);
  expect(await ids(server)).toBe('2 6');
  await refresh(server, { refresh_mode: 'full' });
  expect(await ids(server)).toBe('6');
  await expect(server.refresh('t', { refresh_mode: 'changes' })).rejects.toThrow(/400.*Use append or full/);
});

test.each([
  [{}, { time_column: undefined }, /cannot tell which rows .* Set 'time_column'/],
  [{}, { time_column: 'hapened' }, /time_column names the column 'hapened'.*Did you mean 'happened'/],
  [{}, {}, /'happened' is Int64\. Set time_format to unix_seconds/],
  [{ refresh_sql: 'SELECT DISTINCT * FROM t' }, SECONDS, /refresh_sql can only pick rows/],
  [{ refresh_mode: 'changes' }, SECONDS, /sqlite connector has no stream of changes/],
  [{ partition_by: ['bucket(5, region)'] }, SECONDS, /partition_by names the column 'region'/],
  [
    { retention_check_enabled: true, retention_check_interval: '1s', retention_sql: 'DROP TABLE t' },
    SECONDS,
    /must have the form DELETE FROM t WHERE/,
  ],
  [
    { retention_check_enabled: true, retention_check_interval: '1s', retention_sql: 'DELETE FROM t WHERE x' },
    SECONDS,
    /retention_sql is not valid.*"x"/,
  ],
])('%j with %j is explained', async (acceleration, dataset, message) => {
  const server = await start(sourceWith('happened INTEGER').pod(acceleration, dataset), {}, { ready: false });
  await eventually(async () => expect((await server.dataset('t')).error_message).toMatch(message));
});
