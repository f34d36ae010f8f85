import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { restart, start } from '../../refresh/support.ts';
import { eventually } from '../../support/runtime.ts';
import {
  converge,
  endOfLog,
  follow,
  followed,
  loadsOf,
  ON_FILE,
  otherSession,
  READER,
  setGlobal,
  stopsWith,
} from './support.ts';

export function logTests(db) {
  let tables = 0;
  async function newTable() {
    const name = `l${++tables}`;
    await db.query(`CREATE TABLE ${name} (id INT PRIMARY KEY, v INT); INSERT INTO ${name} VALUES (1, 0)`);
    return name;
  }
  const dumps = () => db.query("SELECT id FROM information_schema.processlist WHERE command LIKE 'Binlog Dump%'");

  test('thirty tables, as a catalog, share one connection to the log', async () => {
    const names = Array.from({ length: 30 }, (_, at) => `t${at}`);
    await db.query(`CREATE DATABASE many; GRANT SELECT ON many.* TO ${READER.mysql_user};
      ${names.map((name) => `CREATE TABLE many.${name} (id INT PRIMARY KEY)`).join(';')}`);
    const { params, acceleration } = followed(db, '', { params: { mysql_db: 'many' } });
    const server = await start({ catalogs: [{ from: 'mysql', name: 'db', params, acceleration }] });
    await db.query(`BEGIN; ${names.map((name) => `INSERT INTO many.${name} VALUES (1)`).join(';')}; COMMIT`);
    const sql = `SELECT count(*) FROM (${names.map((name) => `SELECT id FROM db.many.${name}`).join(' UNION ALL ')})`;
    await eventually(async () => expect(await server.lines(sql)).toEqual(['30']));
    await eventually(async () => expect(await dumps()).toHaveLength(1));
  });

  test('Spice-After takes a file and an offset, or GTIDs', async () => {
    const t = await newTable();
    const server = await follow(db, [t]);
    if (!db.isMariaDb) {
      await setGlobal(db, 'gtid_mode', 'ON_PERMISSIVE');
      await db.query(`SET gtid_next = 'AUTOMATIC:tagged'; UPDATE shop.${t} SET v = -1; SET gtid_next = 'AUTOMATIC'`);
    }
    const gtids = async () =>
      (await db.query(`SELECT ${db.isMariaDb ? '@@last_gtid' : '@@global.gtid_executed'} AS g`))[0].g;
    for (let v = 1; v <= 20; v++) {
      await db.query(`UPDATE ${t} SET v = ${v}`);
      const position = await (v % 2 ? endOfLog(db) : gtids());
      expect(await server.rows(`SELECT v FROM ${t}`, { 'Spice-After': position })).toEqual([{ v }]);
    }
    await expect(server.rows(`SELECT v FROM ${t}`, { 'Spice-After': '0/16B3748' })).rejects.toThrow(/400.*GTID set/);
    await eventually(async () => expect(await server.dataset(t)).toMatchObject({ lag_bytes: 0, lag_seconds: 0 }));
  });

  test('a load that begins while a logged transaction has yet to commit does not miss it', async () => {
    const t = await newTable();
    const delays = db.isMariaDb
      ? {
          rpl_semi_sync_master_wait_point: 'AFTER_SYNC',
          rpl_semi_sync_master_timeout: 2000,
          rpl_semi_sync_master_enabled: 1,
        }
      : { sync_binlog: 1, binlog_group_commit_sync_delay: 1_000_000 };
    for (const [name, value] of Object.entries(delays)) await setGlobal(db, name, value);
    const before = await endOfLog(db);
    const committed = (await otherSession(db)).query(`UPDATE ${t} SET v = 1`);
    await eventually(async () => expect(await endOfLog(db)).not.toBe(before));
    const server = await follow(db, [t]);
    await committed;
    await converge(db, server, [t]);
  });

  test('a table that loads while it is written never shows a state that it did not have', async () => {
    const t = await newTable();
    await db.query(`INSERT INTO ${t} VALUES ${Array.from({ length: 5000 }, (_, at) => `(${at + 2}, 0)`)}`);
    let isWriting = true;
    const writers = [1, 2, 3].map(async (writer) => {
      const session = await otherSession(db);
      for (let n = 0; isWriting; n++) {
        await session.query(
          `UPDATE ${t} SET v = v + IF(id = ${writer}, 1, -1) WHERE id IN (${writer}, ${10 + (n % 4000)})`,
        );
      }
    });
    try {
      const server = await follow(db, [t]);
      for (let last = 0, reads = 0; reads < 30; reads++) {
        const [{ total, moved }] = await server.rows(`SELECT sum(v) AS total, sum(abs(v)) AS moved FROM ${t}`);
        expect(total).toBe(0);
        expect(moved).toBeGreaterThanOrEqual(last);
        last = moved;
        await sleep(10);
      }
      isWriting = false;
      await Promise.all(writers);
      await converge(db, server, [t]);
    } finally {
      isWriting = false;
    }
  });

  // MariaDB refuses to reset a log that is being read.
  if (!db.isMariaDb) {
    test('a log that is reset while it is read, and grows past its old end at once, is noticed', async () => {
      const t = await newTable();
      await db.query('RESET BINARY LOGS AND GTIDS');
      const server = await follow(db, [t]);
      await db.query(`UPDATE ${t} SET v = 1`);
      await converge(db, server, [t]);
      await sleep(1000);
      const rows = Array.from({ length: 500 }, (_, at) => `(${at + 2}, 0)`);
      await db.query(`RESET BINARY LOGS AND GTIDS; INSERT INTO ${t} VALUES ${rows}`);
      await converge(db, server, [t]);
    });
  }

  test('mysql_replication_initial_snapshot: always loads at every start', async () => {
    const t = await newTable();
    const first = await follow(db, [t], {
      acceleration: ON_FILE,
      params: { mysql_replication_initial_snapshot: 'always' },
    });
    await first.stop();
    await db.query(`SET sql_log_bin = 0; UPDATE ${t} SET v = 1; SET sql_log_bin = 1`);
    await converge(db, await restart(first.project), [t]);
  });

  test('a stored copy resumes across files and restarts of the server, without a load', async () => {
    const t = await newTable();
    const first = await follow(db, [t], { acceleration: ON_FILE });
    await first.stop();
    await db.query(`INSERT INTO ${t} VALUES (2, 0); FLUSH LOGS; INSERT INTO ${t} VALUES (3, 0)`);
    const server = await restart(first.project);
    await converge(db, server, [t]);
    await db.query('FLUSH LOGS');
    await db.restart();
    await db.query(`UPDATE ${t} SET v = 1`);
    await converge(db, server, [t]);
    expect(loadsOf(server, t)).toBe(0);
  });

  test.each(['purged', 'reset'])('when the log was %s, it loads again, or stops if told to', async (how) => {
    const t = await newTable();
    const strict = await newTable();
    const reset = db.isMariaDb ? 'RESET MASTER' : 'RESET BINARY LOGS AND GTIDS';
    const noDumps = () => eventually(async () => expect(await dumps()).toEqual([]));
    await noDumps();
    await db.query(reset);
    const params = { mysql_replication_invalid_checkpoint_behavior: 'error' };
    const first = await start({
      datasets: [followed(db, t, { acceleration: ON_FILE }), followed(db, strict, { acceleration: ON_FILE, params })],
    });
    await first.stop();
    await db.query(`UPDATE ${t} SET v = 1; FLUSH LOGS`);
    await noDumps();
    // A file is known by the second in which it was begun.
    await sleep(1000);
    const [newest] = (await endOfLog(db)).split(':');
    await eventually(async () => {
      await db.query(how === 'reset' ? reset : `PURGE BINARY LOGS TO '${newest}'`);
      expect(await db.query('SHOW BINARY LOGS')).toHaveLength(1);
    });
    await db.query(`INSERT INTO ${t} VALUES ${Array.from({ length: 200 }, (_, at) => `(${at + 2}, 0)`)}`);
    const server = await restart(first.project);
    await converge(db, server, [t]);
    await stopsWith(server, strict, /no longer has binlog.000001:\d+.*mysql_replication_invalid_checkpoint_behavior/);
  });

  test('names what is missing', async () => {
    const t = await newTable();
    await db.query(`CREATE USER plain IDENTIFIED BY 'pass'; GRANT SELECT ON shop.* TO plain;
      CREATE USER monitor IDENTIFIED BY 'pass'; GRANT SELECT ON shop.* TO monitor; GRANT REPLICATION CLIENT ON *.* TO monitor;
      CREATE DATABASE unlogged; CREATE TABLE unlogged.t (id INT PRIMARY KEY); GRANT SELECT ON unlogged.* TO reader;
      CREATE VIEW a_view AS SELECT * FROM ${t}; CREATE TABLE keyless (v INT); CREATE TABLE fleeting (id INT PRIMARY KEY) ENGINE = MEMORY`);
    const as = (name) => ({ ...followed(db, t, { params: { mysql_user: name, mysql_pass: 'pass' } }), name });
    const datasets = [
      as('plain'),
      as('monitor'),
      { ...followed(db, 'unlogged.t'), name: 'unlogged' },
      ...['a_view', 'keyless', 'fleeting'].map((name) => followed(db, name)),
    ];
    const server = await start({ datasets }, {}, { ready: false });
    await stopsWith(server, 'plain', /plain.*GRANT REPLICATION SLAVE, REPLICATION CLIENT/);
    await stopsWith(server, 'monitor', /monitor.*GRANT REPLICATION SLAVE, REPLICATION CLIENT/);
    await stopsWith(server, 'unlogged', /unlogged.*binlog_ignore_db/);
    await stopsWith(server, 'a_view', /a_view.* view/);
    await stopsWith(server, 'keyless', /keyless.*primary_key/);
    await stopsWith(server, 'fleeting', /fleeting.*Use InnoDB/);
  });

  // It waits out the real limit, and both servers are read by the same code.
  if (db.isMariaDb) {
    test('a connection that falls silent is an error, and is made again', async () => {
      const t = await newTable();
      const sockets = [];
      const relay = createServer((client) => {
        const upstream = connect(db.port, '127.0.0.1');
        for (const socket of [client, upstream]) sockets.push(socket.on('error', () => {}));
        client.pipe(upstream).pipe(client);
      });
      await once(relay.listen(0, '127.0.0.1'), 'listening');
      onTestFinished(() => {
        relay.close();
        for (const socket of sockets) socket.destroy();
      });
      const server = await follow(db, [t], { params: { mysql_tcp_port: relay.address().port } });
      await db.query(`UPDATE ${t} SET v = 1`);
      await converge(db, server, [t]);
      for (const socket of sockets) socket.unpipe();
      await db.query(`UPDATE ${t} SET v = 2`);
      await eventually(
        () => expect(server.logs.join('\n')).toMatch(/(has sent nothing for|did not answer within) 20 seconds/),
        45_000,
      );
      await eventually(async () =>
        expect(await server.lines(`SELECT v FROM ${t}`), server.logs.join('\n')).toEqual(['2']),
      );
    }, 90_000);
  }
}
