import { afterAll, beforeAll, describe } from 'vitest';
import { startMariaDb } from '../support/mariadb.ts';
import { startMySql } from '../support/mysql.ts';
import { cascadeTests } from './mysql/cascades.ts';
import { killTests } from './mysql/kills.ts';
import { logTests } from './mysql/log.ts';
import { statementTests } from './mysql/statements.ts';
import { READER } from './mysql/support.ts';
import { typeTests } from './mysql/types.ts';

const INSTALL_TIME = 600_000;
const BOTH = ['--server-id=1', '--log-bin=binlog', '--binlog-ignore-db=unlogged', '--max-allowed-packet=64M'];

describe.each([
  ['MySQL', startMySql, ['--gtid-mode=OFF_PERMISSIVE', '--enforce-gtid-consistency=WARN']],
  ['MariaDB', startMariaDb, ['--binlog-format=ROW', '--innodb-flush-log-at-trx-commit=2']],
])('%s', (name, startServer, own) => {
  const db = { isMariaDb: name === 'MariaDB' };
  beforeAll(async () => {
    Object.assign(db, await startServer({ serverArguments: [...BOTH, ...own] }));
    await db.query(`CREATE USER ${READER.mysql_user} IDENTIFIED BY '${READER.mysql_pass}';
      GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO ${READER.mysql_user};
      GRANT SELECT ON shop.* TO ${READER.mysql_user}`);
  }, INSTALL_TIME);
  afterAll(() => db.stop?.());

  describe('types', () => typeTests(db));
  describe('statements', () => statementTests(db));
  describe('cascades', () => cascadeTests(db));
  describe('log', () => logTests(db));
  describe('kills', () => killTests(db));
});
