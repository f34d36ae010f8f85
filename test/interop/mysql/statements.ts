import { expect, test } from 'vitest';
import { restart, start } from '../../refresh/support.ts';
import { converge, follow, followed, loadsOf, ON_FILE, otherSession, setGlobal, stopsWith } from './support.ts';

export function statementTests(db) {
  let tables = 0;
  async function newTable(more = '') {
    const name = `s${++tables}`;
    await db.query(`CREATE TABLE ${name} (id INT PRIMARY KEY, a INT, b INT, e ENUM('x', 'y')) ${more};
      INSERT INTO ${name} VALUES (1, 10, 100, 'x'), (2, 20, 200, 'y'), (30, 30, 300, 'x')`);
    return name;
  }
  const touch = (name) =>
    db.query(`REPLACE INTO ${name} (id, a, b, e) VALUES (40, 4, 5, 1); UPDATE ${name} SET a = a + 1`);

  const MIGRATIONS = [
    'ALTER TABLE $t ADD COLUMN n DECIMAL(65,30) DEFAULT 1e-25 FIRST',
    'ALTER TABLE $t MODIFY a INT AFTER b',
    'ALTER TABLE $t CHANGE a b INT, CHANGE b a INT',
    "/* migration */ alter table `shop`.`$t` modify e ENUM('y', 'x', 'z')",
    'ALTER TABLE $t DROP COLUMN b; ALTER TABLE $t ADD COLUMN b INT DEFAULT 7 AFTER a',
    'ALTER TABLE $t DROP PARTITION low',
    'ALTER TABLE $t TRUNCATE PARTITION low',
    'CREATE TABLE $t_x LIKE $t; ALTER TABLE $t_x REMOVE PARTITIONING; ALTER TABLE $t EXCHANGE PARTITION low WITH TABLE $t_x',
    'CREATE TABLE $t_new LIKE $t; INSERT INTO $t_new VALUES (9, 9, 9, 2); RENAME TABLE $t TO $t_old, $t_new TO $t',
    'CREATE TABLE $t_x LIKE $t; DROP TABLE $t; CREATE TABLE $t LIKE $t_x',
    'ALTER TABLE $t DROP PRIMARY KEY, ADD PRIMARY KEY (id, b); INSERT INTO $t VALUES (1, 1, 1, 1)',
    'SET sql_log_bin = 0; ALTER TABLE $t MODIFY a INT AFTER b; SET sql_log_bin = 1',
  ];

  test.each(['running', 'down'])(
    'the copy equals its table after any migration, with the runtime %s',
    async (state) => {
      const names = [];
      const parts =
        'PARTITION BY RANGE (id) (PARTITION low VALUES LESS THAN (10), PARTITION high VALUES LESS THAN MAXVALUE)';
      for (const _ of MIGRATIONS) names.push(await newTable(parts));
      let server = await follow(db, names, { acceleration: ON_FILE });
      if (state === 'down') await server.stop();
      for (const [at, name] of names.entries()) {
        await db.query(`UPDATE ${name} SET b = b + 1; ${MIGRATIONS[at].replaceAll('$t', name)}`);
        await touch(name);
      }
      if (state === 'down') server = await restart(server.project);
      await converge(db, server, names, 'id + b, id, a, e');
    },
  );

  test('a new column is taken if it is wanted, and a lost column or table is an error', async () => {
    const grows = await newTable();
    const shrinks = await newTable();
    const goes = await newTable();
    const datasets = [
      followed(db, grows, { on_schema_change: 'append_new_columns' }),
      followed(db, shrinks),
      followed(db, goes),
    ];
    const server = await start({ datasets });
    await db.query(
      `ALTER TABLE ${grows} ADD n INT DEFAULT 5, ADD p POINT; ALTER TABLE ${shrinks} DROP b; DROP TABLE ${goes}`,
    );
    await converge(db, server, [grows], 'id, n');
    await stopsWith(server, shrinks, /on_schema_change/);
    await stopsWith(server, goes, /doesn't exist/);
  });

  test('truncation, changes of key and unrelated statements need no reload', async () => {
    const t = await newTable();
    const plain = await newTable('ENGINE = MyISAM');
    const server = await follow(db, [t, plain]);
    await db.query(`TRUNCATE ${t}; INSERT INTO ${t} VALUES (5, 5, 5, 1), (6, 6, 6, 2); UPDATE ${t} SET id = id + 1 ORDER BY id DESC;
      ANALYZE TABLE ${t}; ALTER TABLE ${t} ADD INDEX (b), ADD n POINT; CREATE INDEX by_a ON ${t} (a); CREATE VIEW ${t}_view AS SELECT * FROM ${t};
      CREATE TABLE ${t}_child (id INT); ALTER TABLE ${t}_child ADD ${t} INT, ADD FOREIGN KEY (id) REFERENCES ${t} (id);
      CREATE DATABASE ${t}_db; CREATE TABLE ${t}_db.${t} (id INT); INSERT INTO ${t}_db.${t} VALUES (1); TRUNCATE ${t}_db.${t};
      DROP DATABASE ${t}_db; CREATE TABLE ${t}_copy AS SELECT * FROM ${t}; FLUSH LOGS;
      BEGIN; DELETE FROM ${t} WHERE id = 6; SAVEPOINT p; DELETE FROM ${t}; ROLLBACK TO p; COMMIT; DELETE FROM ${plain} WHERE id = 1`);
    await converge(db, server, [t, plain], 'id, a, b, e');
    expect(loadsOf(server, t) + loadsOf(server, plain)).toBe(0);
  });

  test('rows that the log holds but that were rolled back never appear', async () => {
    const t = await newTable();
    const plain = await newTable('ENGINE = MyISAM');
    const server = await follow(db, [t, plain]);
    await db.query(
      `BEGIN; UPDATE ${t} SET a = 0; SAVEPOINT p; DELETE FROM ${t} WHERE id = 1; DELETE FROM ${plain}; ROLLBACK TO p; COMMIT`,
    );
    await touch(t);
    await converge(db, server, [t, plain]);
  });

  test.each(["binlog_format = 'STATEMENT'", "binlog_row_image = 'MINIMAL'"])(
    'a session with %s makes it load again',
    async (setting) => {
      const t = await newTable();
      const server = await follow(db, [t]);
      await (await otherSession(db)).query(`SET ${setting}; UPDATE ${t} SET a = 0 WHERE id < 3`);
      await converge(db, server, [t]);
      expect(loadsOf(server, t)).toBe(1);
    },
  );

  test('a server that stops logging whole rows is an error', async () => {
    const t = await newTable();
    const server = await follow(db, [t]);
    await setGlobal(db, 'binlog_row_image', 'MINIMAL');
    await (await otherSession(db)).query(`UPDATE ${t} SET a = 0`);
    await stopsWith(server, t, /binlog_row_image is 'MINIMAL'. Set it to 'FULL'/);
  });

  test('compressed transactions are read', async () => {
    const t = await newTable();
    const server = await follow(db, [t]);
    await setGlobal(db, db.isMariaDb ? 'log_bin_compress' : 'binlog_transaction_compression', 1);
    const session = await otherSession(db);
    const rows = Array.from({ length: 30_000 }, (_, at) => `(${at + 100}, ${(at * 7919) % 10_007}, 1, 1)`);
    await session.query(
      `BEGIN; INSERT INTO ${t} VALUES ${rows}; UPDATE ${t} SET b = a; DELETE FROM ${t} WHERE a % 3 = 0; COMMIT`,
    );
    await converge(db, server, [t], 'count(*), sum(a), sum(b)');
    expect(loadsOf(server, t)).toBe(0);
    await session.query(`ALTER TABLE ${t} CHANGE a b INT COMMENT '${'long '.repeat(60)}', CHANGE b a INT`);
    await converge(db, server, [t], 'count(*), sum(a), sum(b)');
  });

  test('an XA transaction appears when it commits, even if the runtime restarts in between', async () => {
    const t = await newTable();
    let server = await follow(db, [t], { acceleration: ON_FILE });
    const session = await otherSession(db);
    const prepare = (name, id, end = `XA PREPARE ${name}`) =>
      session.query(`XA START ${name}; INSERT INTO ${t} (id, a, b, e) VALUES (${id}, 0, 0, 1); XA END ${name}; ${end}`);
    async function settle(id, statement) {
      await db.query(`UPDATE ${t} SET a = ${id} WHERE id = 1`);
      await converge(db, server, [t]);
      await session.query(statement);
      await db.query(`UPDATE ${t} SET b = ${id} WHERE id = 1`);
      await converge(db, server, [t]);
    }
    await prepare("'one', 'branch', 7", 51);
    await settle(51, "XA COMMIT 'one', 'branch', 7");
    await prepare("'two'", 52);
    await settle(52, "XA ROLLBACK 'two'");
    await prepare("'three'", 53, "XA COMMIT 'three' ONE PHASE");
    await prepare("'four'", 54);
    await settle(54, 'DO 0');
    expect(loadsOf(server, t)).toBe(0);
    await server.stop();
    server = await restart(server.project);
    await settle(55, "XA COMMIT 'four'");
  });
}
