import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test, vi } from 'vitest';
import { spice } from '../../cli/launch.ts';
import { launchRuntime } from '../../faults/harness.ts';
import { restart, start } from '../../refresh/support.ts';
import { createProject, eventually } from '../../support/runtime.ts';
import { edit, FILE, keyed, PASSWORD, partitioned, reloaded, stopped, useServer } from './support.ts';

const createDatabase = useServer();

const leftAt = async (db) => [...(await db.slots()), ...(await db.publications())];
const leavesNothing = (db) => eventually(async () => expect(await leftAt(db)).toEqual([]));

test("no table is published whose owner's updates would then fail", async () => {
  const db =
    await createDatabase(`${partitioned('indexed', 'NOT NULL')} ${partitioned('bare')} ${partitioned('whole', '')}
    CREATE UNIQUE INDEX by_id ON indexed (id); ALTER TABLE indexed REPLICA IDENTITY USING INDEX by_id;
    ALTER TABLE bare_high REPLICA IDENTITY NOTHING;
    ALTER TABLE whole_low REPLICA IDENTITY FULL; ALTER TABLE whole_high REPLICA IDENTITY FULL;
    CREATE TABLE deferred (id int PRIMARY KEY DEFERRABLE, v int);
    ${keyed('stored', 'virtual', 'later')}
    ALTER TABLE stored ADD twice int GENERATED ALWAYS AS (v * 2) STORED, REPLICA IDENTITY FULL`);
  const hasVirtual = db.version >= 18;
  if (hasVirtual) await db.run('ALTER TABLE virtual ADD twice int GENERATED ALWAYS AS (v * 2), REPLICA IDENTITY FULL');
  const names = ['indexed', 'bare', 'whole', 'deferred', 'stored', 'virtual', 'later'];
  const server = await start(
    { datasets: names.map((name) => db.dataset(name, { primary_key: 'id' })) },
    {},
    { ready: false },
  );
  await stopped(server, 'indexed', /partition public.indexed_low has no replica identity/);
  await stopped(server, 'bare', /partition public.bare_high has no replica identity/);
  await stopped(server, 'whole', /a new partition would have no replica identity/);
  await stopped(server, 'deferred', /a deferrable key cannot be one/);
  if (hasVirtual) await stopped(server, 'virtual', /holds the generated column "twice"/);
  await db.equals(server, ['stored', 'later']);
  await db.run('ALTER TABLE later DROP CONSTRAINT later_pkey');
  await stopped(server, 'later', /no replica identity/);
  for (const name of names) await db.run(`UPDATE ${name} SET v = 0; DELETE FROM ${name} WHERE id = 1`);
  await db.equals(server, ['stored']);
});

test('the slot and the publication go with their last dataset, also if that is removed while the runtime is down', async () => {
  const db = await createDatabase(keyed('a', 'b', 'c'));
  const dataset = (name) => db.dataset(name, FILE, { params: { pg_pass: '${env:SOURCE_PASSWORD}' } });
  const first = await start({ datasets: ['a', 'b', 'c'].map(dataset) }, { '.env': `SOURCE_PASSWORD=${PASSWORD}` });
  await edit(first, ['a', 'b'].map(dataset));
  await eventually(async () => expect(await db.published()).toEqual(['a', 'b']));
  await first.stop();
  const record = first.project.path('.spice/data/claims.json');
  expect(readFileSync(record, 'utf8')).not.toContain(PASSWORD);

  first.project.writePod({ datasets: [dataset('a')] });
  await db.run('UPDATE a SET v = 0');
  const second = await restart(first.project);
  await eventually(async () => expect(await db.published()).toEqual(['a']));
  await db.equals(second, ['a']);
  expect(reloaded(second)).toEqual([]);
  await second.stop();

  first.project.writePod({});
  await restart(first.project);
  await leavesNothing(db);
  await eventually(() => expect(existsSync(record)).toBe(false));
});

test('a dataset that stays broken stops holding the log, and then the slot', async () => {
  const db = await createDatabase(`${keyed('a', 'b')} CREATE PUBLICATION p FOR TABLE a, b`);
  const first = await start({
    datasets: ['a', 'b'].map((name) => db.dataset(name, FILE, { params: { pg_publication: 'p' } })),
  });
  await first.stop();
  await db.run('ALTER PUBLICATION p DROP TABLE b; UPDATE a SET v = 0');
  const [lsn] = await db.column('SELECT pg_current_wal_flush_lsn()');
  const passed = () => db.column(`SELECT confirmed_flush_lsn >= '${lsn}' FROM pg_replication_slots`);
  const server = await restart(first.project);
  await db.equals(server, ['a']);
  expect(await passed()).toEqual(['false']);

  const now = performance.now.bind(performance);
  let minutes = 6;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + minutes * 60_000);
  onTestFinished(() => clock.mockRestore());
  await eventually(async () => expect(await passed()).toEqual(['true']));
  await db.run('ALTER PUBLICATION p DROP TABLE a');
  await stopped(server, 'a', /does not have the table/);
  minutes += 11;
  // A reload looks for claims that have ended, as the runtime does twice a minute.
  await eventually(async () => expect(await server.runtime.reload().then(db.slots)).toEqual([]));
  await db.run('ALTER PUBLICATION p ADD TABLE a, b; UPDATE b SET v = 0');
  await db.equals(server, ['a', 'b']);
});

test('a file without lasting storage leaves nothing, and loads again', async () => {
  vi.stubEnv('SPICE_EPHEMERAL_STORAGE', 'true');
  onTestFinished(() => vi.unstubAllEnvs());
  const db = await createDatabase(keyed('t'));
  const first = await start({ datasets: [db.dataset('t', { engine: 'sqlite', mode: 'file' })] });
  expect(await db.slots()).toEqual(['temporary']);
  await first.stop();
  await leavesNothing(db);
  await db.run('UPDATE t SET v = 0');
  await db.equals(await restart(first.project), ['t']);
});

test('a replica drops the publication of one that was killed, and leaves those of the living', async () => {
  const db = await createDatabase(keyed('t'));
  const pod = { datasets: [db.dataset('t')] };
  const living = await start(pod);
  const project = createProject(pod);
  onTestFinished(project.remove);
  const killed = await launchRuntime(project);
  onTestFinished(() => killed.stop());
  await eventually(() => killed.rows('FROM t'), 50_000);
  await killed.stop('SIGKILL');
  await eventually(async () => expect(await db.slots()).toEqual(['temporary']));
  await (await start(pod)).stop();
  expect(await db.publications()).toHaveLength(1);
  await db.run('UPDATE t SET v = 0');
  await db.equals(living, ['t']);
  expect(reloaded(living)).toEqual([]);
});

test("spice slots lists and drops what is abandoned, and nothing of another program's", async () => {
  const db = await createDatabase(`${keyed('t')} CREATE PUBLICATION theirs FOR TABLE t`);
  await db.run("SELECT pg_create_logical_replication_slot('theirs', 'pgoutput')");
  const pod = { datasets: [db.dataset('t', FILE)] };
  const [own, lost] = [await start(pod), await start(pod), await start(pod)];
  await Promise.all([own.stop(), lost.stop()]);
  const slots = (...args) => spice(['slots', ...args], { cwd: own.project.directory });
  const listed = JSON.parse((await slots('-o', 'json')).stdout).filter(({ kind }) => kind === 'slot');
  expect(listed.map(({ state }) => state).sort()).toEqual(['abandoned', 'in use', 'stopped']);
  const { name } = listed.find(({ state }) => state === 'abandoned');
  expect((await slots('drop', '--abandoned')).stdout).toMatch(
    RegExp(`^Dropped the slot ${name}.*\nDropped the publication ${name}.*\n$`),
  );
  expect(await slots('drop', 'theirs')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('No runtime has made theirs'),
  });
  expect(await leftAt(db)).toHaveLength(6);
});

const digest = (value) => createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 12);

/** Gives a stopped copy the slot, the publication and the position of format 1, and a row that only the copy has. */
async function toFirstFormat(db, project, table, slot) {
  const [id] = (await db.column(`SELECT '${table}'::regclass::oid`)).map(Number);
  const publication = `spice_${digest([`"public"."${table}"`, id])}`;
  await db.run(
    `DELETE FROM ${table} WHERE id = 3; CREATE PUBLICATION ${publication} FOR TABLE ${table} WITH (publish_via_partition_root = true)`,
  );
  const [lsn] = await db.column(`SELECT lsn FROM pg_create_logical_replication_slot('${slot}', 'pgoutput')`);
  const [{ system, published }] =
    await db.asSuperuser(`SELECT system_identifier::text AS system, concat(prpubid, '/', r.oid) AS published
    FROM pg_control_system(), pg_publication_rel r WHERE prrelid = ${id}`);
  const columns = ['id', 'v'].map((name) => ({ name, typeId: 23, modifier: -1, generated: false }));
  const feed = JSON.stringify({
    slot,
    lsn,
    lineage: digest([system, db.version < 16 ? 1 : '1', published, digest([id, columns, ['id']])]),
  });
  const file = new Sqlite(project.path('.spice/data/accelerated_sqlite.db'));
  const record = JSON.parse(file.prepare('SELECT record FROM spice_ts_copies WHERE dataset = ?').pluck().get(table));
  record.position = JSON.stringify({ ...JSON.parse(record.position), feed, stream: undefined });
  file.prepare('UPDATE spice_ts_copies SET record = ? WHERE dataset = ?').run(JSON.stringify(record), table);
  file.close();
}

test('copies with a slot each keep their rows, move to the shared slot and drop their own', async () => {
  const names = ['a', 'b', 'altered', 'named'];
  const db = await createDatabase(keyed(...names));
  const dataset = (name) =>
    db.dataset(
      name,
      { engine: 'sqlite', mode: 'file' },
      name === 'named' ? { params: { pg_replication_slot: 'mine' } } : {},
    );
  const first = await start({ datasets: names.map(dataset) });
  await first.stop();
  await eventually(() => db.run('SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots'));
  await db.run(`DROP PUBLICATION ${await db.publications()}`);
  first.project.write('.spice/data/claims.json', '{"version": 1, "claims": []}');
  for (const name of names)
    await toFirstFormat(db, first.project, name, name === 'named' ? 'mine' : `spice_${digest(name)}`);
  await db.run(
    `${names.map((name) => `UPDATE ${name} SET v = 5 WHERE id = 1;`).join('')} ALTER TABLE altered ALTER v TYPE int USING v * 10`,
  );

  const second = await restart(first.project);
  const slots = () => db.column('SELECT left(slot_name, 13) FROM pg_replication_slots ORDER BY 1');
  await eventually(async () => expect(await slots()).toEqual(['mine', 'spice_stream_']));
  await db.run(names.map((name) => `UPDATE ${name} SET v = 6 WHERE id = 2`).join(';'));
  for (const name of ['a', 'b', 'named'])
    await eventually(async () =>
      expect(await second.lines(`FROM ${name} ORDER BY id`), name).toEqual(['1,5', '2,6', '3,3']),
    );
  await db.equals(second, ['altered']);
  expect(reloaded(second)).toEqual(['altered']);
  await eventually(async () => expect(await db.published()).toEqual(names.sort()));
  await edit(second, []);
  await leavesNothing(db);
});
