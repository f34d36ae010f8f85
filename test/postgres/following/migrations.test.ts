import { expect, test } from 'vitest';
import { restart, start } from '../../refresh/support.ts';
import { eventually } from '../../support/runtime.ts';
import { FILE, keyed, partitioned, reloaded, stopped, useServer } from './support.ts';

const createDatabase = useServer();

const withEnum = (name) => `CREATE TYPE ${name}_mood AS ENUM ('ok', 'sad');
  CREATE TABLE ${name} (id int PRIMARY KEY, v ${name}_mood); INSERT INTO ${name} VALUES (1, 'ok'), (2, 'sad');`;

/** Each has a way to make its table `$t`, and statements after which the log alone would leave the copy wrong. */
const UNLOGGED_CHANGES = {
  rewritten: [keyed, 'ALTER TABLE $t ALTER v TYPE int USING v * 100'],
  readded: [keyed, 'ALTER TABLE $t DROP v, ADD v int DEFAULT 7'],
  replaced: [
    keyed,
    'CREATE TABLE $t_new (LIKE $t INCLUDING ALL); INSERT INTO $t_new VALUES (9, 9); ALTER TABLE $t RENAME TO $t_old; ALTER TABLE $t_new RENAME TO $t',
  ],
  rekeyed: [keyed, 'ALTER TABLE $t DROP CONSTRAINT $t_pkey, ADD PRIMARY KEY (v)', 'UPDATE $t SET id = id + 5'],
  unpublished: [keyed, 'ALTER PUBLICATION $p DROP TABLE $t; UPDATE $t SET v = 0'],
  republished: [keyed, 'ALTER PUBLICATION $p DROP TABLE $t; UPDATE $t SET v = 0; ALTER PUBLICATION $p ADD TABLE $t'],
  relabelled: [withEnum, "ALTER TYPE $t_mood RENAME VALUE 'ok' TO 'fine'"],
  labelled_back: [
    withEnum,
    "ALTER TYPE $t_mood RENAME VALUE 'ok' TO 'fine'; INSERT INTO $t VALUES (3, 'fine'); ALTER TYPE $t_mood RENAME VALUE 'fine' TO 'ok'",
  ],
  part_dropped: [partitioned, 'DROP TABLE $t_low'],
  part_truncated: [partitioned, 'TRUNCATE $t_low'],
  part_attached: [
    partitioned,
    'CREATE TABLE $t_top (LIKE $t); INSERT INTO $t_top VALUES (21, 21); ALTER TABLE $t ATTACH PARTITION $t_top DEFAULT',
  ],
  part_edited: [
    partitioned,
    'ALTER TABLE $t DETACH PARTITION $t_low; UPDATE $t_low SET v = 0; ALTER TABLE $t ATTACH PARTITION $t_low DEFAULT',
  ],
  part_emptied: [
    partitioned,
    'CREATE TABLE $t_top PARTITION OF $t DEFAULT; INSERT INTO $t VALUES (21, 21); TRUNCATE $t_top',
  ],
  part_passing: [
    partitioned,
    'CREATE TABLE $t_top PARTITION OF $t DEFAULT; INSERT INTO $t VALUES (21, 21); DROP TABLE $t_top; UPDATE $t SET v = 0',
  ],
};

/** After these the log is enough. */
const HARMLESS_CHANGES = {
  vacuumed: [keyed, 'VACUUM FULL $t', 'UPDATE $t SET v = 0'],
  constrained: [
    keyed,
    'ALTER TABLE $t ALTER v SET DEFAULT 5, ALTER v SET NOT NULL; CREATE INDEX ON $t (v); INSERT INTO $t VALUES (4)',
  ],
  truncated: [keyed, 'TRUNCATE $t; INSERT INTO $t VALUES (4, 4)'],
  label_added: [withEnum, "ALTER TYPE $t_mood ADD VALUE 'glad' BEFORE 'ok'", "UPDATE $t SET v = 'glad'"],
  part_added: [partitioned, 'CREATE TABLE $t_top PARTITION OF $t DEFAULT', 'INSERT INTO $t VALUES (21, 21)'],
  part_empty: [
    partitioned,
    'CREATE TABLE $t_top (LIKE $t); ALTER TABLE $t ATTACH PARTITION $t_top DEFAULT; UPDATE $t SET v = 0',
  ],
};

/** Makes a change with the runtime up or down, and gives the runtime that is up afterwards. */
async function around(isDown, server, change) {
  if (isDown) await server.stop();
  await change();
  return isDown ? restart(server.project) : server;
}

const MOMENTS = [
  ['while the runtime runs', false],
  ['while the runtime is down', true],
];

test.each(MOMENTS)('a migration %s leaves each copy equal, and reloads only those that it must', async (_, isDown) => {
  const cases = Object.entries({ ...UNLOGGED_CHANGES, ...HARMLESS_CHANGES });
  const names = cases.map(([name]) => name);
  const db = await createDatabase(cases.map(([name, [create]]) => create(name)).join(''));
  const first = await start({ datasets: names.map((name) => db.dataset(name, { engine: 'sqlite', mode: 'file' })) });
  const [publication] = await db.publications();
  const server = await around(isDown, first, async () => {
    for (const [name, [, ...statements]] of cases)
      for (const sql of statements) await db.run(sql.replaceAll('$t', name).replaceAll('$p', publication));
  });
  await db.equals(server, names);
  expect(reloaded(server)).toEqual(Object.keys(UNLOGGED_CHANGES).sort());
  await eventually(async () => expect(await db.published()).toEqual(names.sort()));
});

test.each(MOMENTS)('a change to the publication %s reloads the copy, or stops it with the fix', async (_, isDown) => {
  const db = await createDatabase(keyed('t'));
  let server = await start({ datasets: [db.dataset('t', FILE)] });
  const [name] = await db.publications();
  const change = async (...statements) => {
    server = await around(isDown, server, async () => {
      for (const sql of statements) await db.run(sql);
    });
  };
  await change(`DROP PUBLICATION ${name}`, 'UPDATE t SET v = 0');
  await db.equals(server, ['t']);
  await change(`ALTER PUBLICATION ${name} SET (publish = 'insert, update')`, 'DELETE FROM t WHERE id = 1');
  await stopped(server, 't', /leaves operations out/);
  await change(/Run: (.*)/.exec((await server.dataset('t')).error_message)[1]);
  await db.equals(server, ['t']);
});

test("a table that leaves the user's publication, or loses a column, stops while the others go on", async () => {
  const db = await createDatabase(
    `${keyed('gone', 'narrow', 'dropped', 'fine')} CREATE PUBLICATION p FOR TABLE gone, narrow, dropped, fine`,
  );
  const names = ['gone', 'narrow', 'dropped', 'fine'];
  const server = await start({
    datasets: names.map((name) => db.dataset(name, {}, { params: { pg_publication: 'p' } })),
  });
  await db.run(
    'ALTER PUBLICATION p DROP TABLE gone; ALTER TABLE narrow DROP v; DROP TABLE dropped; UPDATE gone SET v = 0; UPDATE fine SET v = 0',
  );
  await stopped(server, 'gone', /Run: ALTER PUBLICATION "p" ADD TABLE public.gone/);
  await stopped(server, 'narrow', /the column 'v' is missing/);
  await stopped(server, 'dropped', /was not found/);
  await db.equals(server, ['fine']);
  await db.run(
    `ALTER PUBLICATION p ADD TABLE gone; ALTER TABLE narrow ADD v int DEFAULT 4; ${keyed('dropped')} ALTER PUBLICATION p ADD TABLE dropped`,
  );
  await db.equals(server, names);
  expect(reloaded(server)).not.toContain('fine');
});

test('a new column of an unsupported type does not stop a copy that takes new columns', async () => {
  const db = await createDatabase(keyed('t'));
  const server = await start({ datasets: [db.dataset('t', {}, { on_schema_change: 'append_new_columns' })] });
  await db.run('ALTER TABLE t ADD address inet, ADD w int DEFAULT 4; UPDATE t SET v = 0');
  await db.equals(server, ['t'], 'id, v, w');
  await eventually(async () => expect(await server.dataset('t')).toMatchObject({ lag_seconds: 0, lag_bytes: 0 }));
});

test('a partition beside its parent is refused, since its changes come under the other name', async () => {
  const db = await createDatabase(partitioned('t'));
  const server = await start({ datasets: [db.dataset('t'), db.dataset('t_low')] }, {}, { ready: false });
  await stopped(server, 't_low', /under its parent's name/);
  await db.run('UPDATE t SET v = 0');
  await db.equals(server, ['t']);
});
