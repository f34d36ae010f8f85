import { expect, onTestFinished, test } from 'vitest';
import { FAULT_TIMEOUT, survivesKills } from '../../faults/harness.ts';
import { createProject } from '../../support/runtime.ts';
import { followed, ON_FILE } from './support.ts';

export function killTests(db) {
  test('transactions over three tables stay whole through migrations and kills', {
    timeout: FAULT_TIMEOUT,
  }, async () => {
    const names = ['checking', 'savings', 'fees'];
    const accounts = Array.from({ length: 20 }, (_, id) => `(${id}, 100)`);
    await db.query(`CREATE TABLE checking (id INT PRIMARY KEY, amount BIGINT); INSERT INTO checking VALUES ${accounts};
      CREATE TABLE savings LIKE checking; INSERT INTO savings VALUES ${accounts};
      CREATE TABLE bills (id INT PRIMARY KEY);
      CREATE TABLE fees (id INT PRIMARY KEY AUTO_INCREMENT, amount BIGINT, bill INT, FOREIGN KEY (bill) REFERENCES bills (id) ON DELETE CASCADE)`);
    const project = createProject({ datasets: names.map((name) => followed(db, name, { acceleration: ON_FILE })) });
    onTestFinished(project.remove);

    let columns = 0;
    function write(random) {
      const amount = random.below(50);
      const bill = random.below(8);
      const add = (table, sum) => `UPDATE ${table} SET amount = amount + ${sum} WHERE id = ${random.below(20)}`;
      if (random.chance(0.01))
        return db.query(
          `ALTER TABLE ${random.pick(names)} ADD extra${++columns} INT ${columns % 3 === 1 ? 'FIRST' : ''}`,
        );
      if (random.chance(0.01)) return db.query('FLUSH LOGS');
      const statements = random.pick([
        [add('checking', -amount), add('savings', amount)],
        [
          add('savings', -amount),
          `INSERT IGNORE INTO bills VALUES (${bill})`,
          `INSERT INTO fees (amount, bill) VALUES (${amount}, ${bill})`,
        ],
        [
          add('checking', `(SELECT coalesce(sum(amount), 0) FROM fees WHERE bill = ${bill})`),
          `DELETE FROM bills WHERE id = ${bill}`,
        ],
      ]);
      return db.query(`BEGIN; ${statements.join(';')}; ${random.chance(0.1) ? 'ROLLBACK' : 'COMMIT'}`);
    }

    await survivesKills({
      project,
      write,
      invariant: {
        sql: `SELECT sum(amount) AS total FROM (${names.map((name) => `SELECT amount FROM ${name}`).join(' UNION ALL ')})`,
        check: (rows) => expect(rows).toEqual([{ total: 4000 }]),
      },
      async converged(rows) {
        for (const sql of names.map((name) => `SELECT id, amount FROM ${name} ORDER BY id`)) {
          expect(await rows(sql)).toEqual(await db.query(sql));
        }
      },
    });
  });
}
