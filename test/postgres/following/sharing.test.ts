import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { ENGINES, restart, start } from '../../refresh/support.ts';
import { eventually } from '../../support/runtime.ts';
import { edit, FILE, keyed, reloaded, stopped, useServer } from './support.ts';

const createDatabase = useServer({ settings: { wal_sender_timeout: '5min' } });

test('thirty tables on every engine follow through one slot, for a role with only REPLICATION and SELECT', async () => {
  const names = Array.from({ length: 30 }, (_, n) => `t${n}`);
  const db = await createDatabase(`${keyed(...names)} CREATE PUBLICATION "It's" FOR TABLE ${names};
    GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader`);
  const params = { pg_user: 'reader', pg_publication: "It's" };
  const server = await start({ datasets: names.map((name, n) => db.dataset(name, ENGINES[n], { params })) });
  await db.run(names.map((name) => `UPDATE ${name} SET v = v + 1`).join(';'));
  await db.equals(server, names);
  expect(await db.slots()).toEqual(['lasting']);
  expect(await db.column('SELECT count(*) FROM pg_stat_replication')).toEqual(['1']);
  await edit(server, []);
  await eventually(async () => expect(await db.slots()).toEqual([]));
  expect(await db.publications()).toEqual(["It's"]);
});

test.each([
  ['its own slot', {}],
  ['a named slot', { pg_replication_slot: 'named' }],
])('a table that is added or edited lines up with %s while it is being written', async (_, params) => {
  const db = await createDatabase(keyed('a', 'b', 'c'));
  const dataset = (name, acceleration) => db.dataset(name, acceleration, { params });
  const server = await start({ datasets: [dataset('a')] });
  // It has written before the table is published, and commits afterwards.
  const early = await db.session();
  await early('BEGIN; INSERT INTO b VALUES (7, 7)');
  await edit(server, [dataset('a'), dataset('b')]);
  await eventually(async () => expect(await db.published()).toEqual(['a', 'b']));
  await db.run('UPDATE a SET v = 10; UPDATE b SET id = id + 100');
  await db.equals(server, ['a']);
  // This is more than the stream keeps for a table that is loading, so it has to go back.
  await db.run('INSERT INTO b SELECT i, i FROM generate_series(1000, 110000) i; DELETE FROM b WHERE id > 1001');
  const late = await db.session();
  await late('BEGIN; INSERT INTO b VALUES (8, 8)');
  await early('COMMIT');
  await eventually(() => server.rows('FROM b'));
  await late('COMMIT');
  await db.equals(server, ['a', 'b']);
  expect(await db.slots()).toEqual(['temporary']);

  await edit(server, [dataset('a'), dataset('b', { indexes: { v: 'enabled' } }), dataset('c', FILE)]);
  await db.run('UPDATE a SET v = 20; UPDATE b SET v = 20; UPDATE c SET v = 20');
  await db.equals(server, ['a', 'b', 'c']);
  expect(await db.slots()).toEqual(['lasting']);
  await edit(server, [dataset('a')]);
  await eventually(async () => expect([await db.slots(), await db.published()]).toEqual([['temporary'], ['a']]));
  await db.run('UPDATE a SET v = 30');
  await db.equals(server, ['a']);
  expect(reloaded(server)).toEqual([]);
});

test('a table with a publication of its own joins a running stream', async () => {
  const db = await createDatabase(keyed('a', 'b'));
  const server = await start({ datasets: [db.dataset('a')] });
  const open = await db.session();
  await open('BEGIN; UPDATE a SET v = 5');
  await edit(server, [db.dataset('a'), db.dataset('b', {}, { params: { pg_publication: 'other' } })]);
  await eventually(async () => expect(await db.publications()).toContain('other'));
  await open('COMMIT');
  await db.run('UPDATE b SET v = 6');
  await db.equals(server, ['a', 'b']);
  await edit(server, [db.dataset('a')]);
  await eventually(async () => expect(await db.publications()).not.toContain('other'));
  await db.run('UPDATE a SET v = 7');
  await db.equals(server, ['a']);
  expect(server.logs.join('\n')).not.toMatch(/failed|again/);
});

test('a bad value stops only its table, which holds no log, and recovers after the repair', async () => {
  const db = await createDatabase(`${keyed('good')} CREATE TABLE bad (id int PRIMARY KEY, v numeric(5))`);
  const server = await start({ datasets: [db.dataset('good'), db.dataset('bad', FILE)] });
  await db.run("INSERT INTO bad VALUES (1, 'NaN'); UPDATE good SET v = 9");
  await stopped(server, 'bad', /Column "v" holds NaN.*type/);
  await db.equals(server, ['good']);
  const [lsn] = await db.column('SELECT pg_current_wal_flush_lsn()');
  const passed = `SELECT confirmed_flush_lsn >= '${lsn}' FROM pg_replication_slots`;
  await eventually(async () => expect(await db.column(passed)).toEqual(['true']));
  await db.run('UPDATE bad SET v = 1');
  await db.equals(server, ['bad']);
  expect(reloaded(server)).toEqual(['bad']);
});

test('an idle file lets the log go, stores nothing for each commit, and resumes after a restart', async () => {
  const db = await createDatabase(keyed('idle', 'busy'));
  const first = await start({ datasets: [db.dataset('idle', FILE), db.dataset('busy', FILE)] });
  const { copy } = first.runtime.backend.components.datasets[0];
  const positions = new Set();
  for (let n = 0; n < 20; n++) {
    await db.run(`UPDATE busy SET v = ${n}`);
    await db.equals(first, ['busy']);
    positions.add(copy.position.feed);
  }
  expect(positions.size).toBeLessThan(10);
  const [lsn] = await db.column('SELECT pg_current_wal_flush_lsn()');
  const passed = `SELECT confirmed_flush_lsn >= '${lsn}' FROM pg_replication_slots`;
  await eventually(async () => expect(await db.column(passed)).toEqual(['true']));
  await first.stop();
  await db.run('UPDATE idle SET v = 0; DELETE FROM busy WHERE id = 1');
  const second = await restart(first.project);
  await db.equals(second, ['idle', 'busy']);
  expect(reloaded(second)).toEqual([]);
});

test('a position inside an open transaction is reached, on a stream that is idle', async () => {
  const db = await createDatabase(`${keyed('t')} CREATE TABLE other (body text)`);
  const server = await start({ datasets: [db.dataset('t')] });
  const open = await db.session();
  await open("BEGIN; INSERT INTO other VALUES ('x')");
  await db.run('SET synchronous_commit = off; UPDATE t SET v = 0');
  await open("INSERT INTO other VALUES ('y')");
  const [position] = await db.column('SELECT pg_current_wal_insert_lsn()');
  expect(await server.rows('SELECT max(v) AS v FROM t', { 'spice-after': position })).toEqual([{ v: 0 }]);
});

test('a deferrable key may be shared inside a transaction', async () => {
  const db =
    await createDatabase(`CREATE TABLE t (id int PRIMARY KEY DEFERRABLE, v int); CREATE TABLE loose (id int, v int);
    ALTER TABLE t REPLICA IDENTITY FULL; ALTER TABLE loose REPLICA IDENTITY FULL;
    INSERT INTO t VALUES (1, 0), (2, 0), (3, 7); INSERT INTO loose TABLE t`);
  const server = await start({ datasets: [db.dataset('t'), db.dataset('loose', { primary_key: 'id' })] });
  await db.run('UPDATE t SET id = id + 1; UPDATE loose SET id = id + 1');
  await db.equals(server, ['t', 'loose']);
});

test('a user with grants on some columns reads and follows those', async () => {
  const db =
    await createDatabase(`CREATE TABLE t (id int PRIMARY KEY, secret text, v int); INSERT INTO t VALUES (1, 'x', 1);
    GRANT SELECT (id, v) ON t TO reader; CREATE PUBLICATION p FOR TABLE t`);
  const params = { ...db.params, pg_user: 'reader' };
  const server = await start({
    datasets: [db.dataset('t', {}, { params: { ...params, pg_publication: 'p' } })],
    catalogs: [{ name: 'source', from: 'pg', params }],
  });
  await db.run('UPDATE t SET v = 2');
  await eventually(async () => expect(await server.rows('FROM t')).toEqual([{ id: 1, v: 2 }]));
  expect(await server.rows('FROM source.public.t')).toEqual([{ id: 1, v: 2 }]);
});

test("'*' in synchronous_standby_names never makes a commit wait for the runtime", async () => {
  const db = await createDatabase(keyed('t'));
  const server = await start({ datasets: [db.dataset('t')] });
  await db.run('UPDATE t SET v = 0');
  await db.equals(server, ['t']);
  await eventually(async () =>
    expect(await db.column('SELECT flush_lsn IS NULL FROM pg_stat_replication')).toEqual(['true']),
  );
});

test('a stalled connection is given up, and its slot taken back', { timeout: 120_000 }, async () => {
  const db = await createDatabase(keyed('t'));
  const pairs = [];
  const relay = createServer((near) => {
    const far = connect(db.postgres.port, db.postgres.host);
    for (const socket of [near, far]) socket.on('error', () => {});
    pairs.push([near.pipe(far), far.pipe(near)]);
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => relay.close() && pairs.flat().map((socket) => socket.destroy()));
  const server = await start({
    datasets: [db.dataset('t', FILE, { params: { pg_host: '127.0.0.1', pg_port: relay.address().port } })],
  });
  for (const socket of pairs.flat()) socket.unpipe();
  await db.run('UPDATE t SET v = 0');
  await eventually(async () => expect(await server.lines('SELECT max(v) FROM t')).toEqual(['0']), 60_000);
  expect(server.logs.join('\n')).toMatch(/connection to Postgres was lost/);
  expect(reloaded(server)).toEqual([]);
});
