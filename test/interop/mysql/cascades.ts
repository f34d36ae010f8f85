import { expect, test } from 'vitest';
import { ENGINES } from '../../refresh/support.ts';
import { converge, follow, loadsOf } from './support.ts';

export function cascadeTests(db) {
  let families = 0;
  /** Three generations of ten rows each. Row n of each refers to row n % 5 of the one before. */
  async function family(rules, type = 'INT') {
    const names = ['top', 'middle', 'low'].map((name) => `${name}${families}`);
    families++;
    for (const [at, name] of names.entries()) {
      const key = at > 0 ? `, FOREIGN KEY (up) REFERENCES ${names[at - 1]} (id) ${rules}` : '';
      const rows = Array.from({ length: 10 }, (_, n) => `(${n}, ${n % 5}, 0)`);
      await db.query(
        `CREATE TABLE ${name} (id ${type} PRIMARY KEY, up ${type}, v INT${key}); INSERT INTO ${name} VALUES ${rows}`,
      );
    }
    return names;
  }
  const COLUMNS = "id, coalesce(up, '99'), v";

  test.each(db.isMariaDb ? ENGINES.slice(0, 1) : ENGINES)(
    'a delete that cascades from the parent needs no reload, on $engine',
    async (acceleration) => {
      const [, middle, low] = await family('ON DELETE CASCADE');
      const server = await follow(db, [low], { acceleration });
      await db.query(`BEGIN; INSERT INTO ${low} VALUES (20, 1, 0); UPDATE ${low} SET up = 2 WHERE id = 6; UPDATE ${low} SET up = 1 WHERE id = 3;
      DELETE FROM ${middle} WHERE id = 1; INSERT INTO ${middle} VALUES (1, 1, 0); INSERT INTO ${low} VALUES (21, 1, 0); COMMIT;
      UPDATE ${middle} SET v = 1; REPLACE INTO ${middle} VALUES (4, 4, 2);
      SET foreign_key_checks = 0; DELETE FROM ${middle} WHERE id = 0; SET foreign_key_checks = 1; UPDATE ${low} SET v = 9 WHERE id = 2`);
      await converge(db, server, [low], COLUMNS);
      expect(loadsOf(server, low)).toBe(0);
    },
  );

  test.each([
    ['ON DELETE CASCADE', 'INT', 'DELETE FROM $top WHERE id = 1'],
    ['ON DELETE CASCADE', 'VARCHAR(9)', "DELETE FROM $top WHERE id = '1'"],
    ['ON DELETE SET NULL', 'INT', 'DELETE FROM $top WHERE id = 1; DELETE FROM $middle WHERE id = 2'],
    ['ON UPDATE CASCADE', 'INT', 'UPDATE $top SET id = 50 WHERE id = 1; UPDATE $middle SET id = 60 WHERE id = 2'],
  ])('the children follow %s over %s', async (rules, type, statements) => {
    const [top, middle, low] = await family(rules, type);
    const server = await follow(db, [middle, low]);
    await db.query(`UPDATE ${top} SET v = 1; UPDATE ${middle} SET v = 1; UPDATE ${low} SET v = 1`);
    await converge(db, server, [middle, low], COLUMNS);
    expect(loadsOf(server, middle) + loadsOf(server, low)).toBe(0);
    await db.query(statements.replace('$top', top).replace('$middle', middle));
    await converge(db, server, [middle, low], COLUMNS);
  });

  test('a table that refers to itself follows a cascade of any depth', async () => {
    await db.query(`CREATE TABLE tree (id INT PRIMARY KEY, up INT, v INT, FOREIGN KEY (up) REFERENCES tree (id) ON DELETE CASCADE);
      INSERT INTO tree VALUES (1, NULL, 0), (2, 1, 0), (3, 2, 0), (4, 3, 0)`);
    const server = await follow(db, ['tree']);
    await db.query('DELETE FROM tree WHERE id = 2');
    await converge(db, server, ['tree'], COLUMNS);
  });
}
