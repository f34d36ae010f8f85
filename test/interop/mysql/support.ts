import { expect, onTestFinished } from 'vitest';
import { start } from '../../refresh/support.ts';
import { eventually } from '../../support/runtime.ts';

/** A user with no more privileges than the docs ask for. */
export const READER = { mysql_user: 'reader', mysql_pass: 'throwaway-password' };

export const ON_FILE = { engine: 'duckdb', mode: 'file' };

export const followed = (db, name, { params, acceleration, ...more } = {}) => ({
  from: `mysql:${name}`,
  name,
  params: { ...db.params, ...READER, ...params },
  acceleration: { enabled: true, refresh_mode: 'changes', ...acceleration },
  ...more,
});

export const follow = (db, names, settings, options) =>
  start({ datasets: names.map((name) => followed(db, name, settings)) }, {}, options);

/** Waits until each copy has its table's rows. */
export async function converge(db, server, names, columns = '*') {
  for (const name of names) {
    const sql = `SELECT ${columns} FROM ${name} ORDER BY 1`;
    const wanted = (await db.query(sql)).map((row) => Object.values(row).join(','));
    const lines = async () => (await server.rows(sql)).map((row) => Object.values(row).join(','));
    await eventually(async () => expect(await lines(), server.logs.join('\n')).toEqual(wanted), 20_000);
  }
}

export const stopsWith = (server, name, message) =>
  eventually(async () => {
    expect((await server.dataset(name)).status).toBe('Error');
    expect(server.logs.join('\n')).toMatch(message);
  }, 45_000);

export const loadsOf = (server, name) =>
  server.logs.filter((line) => line.includes(`Dataset ${name} loads its table again`)).length;

export async function otherSession(db) {
  const session = await db.connect();
  onTestFinished(() => session.destroy());
  return session;
}

/** Sets a global variable until the test ends. */
export async function setGlobal(db, name, value) {
  const [{ before }] = await db.query(`SELECT @@global.${name} AS \`before\``);
  await db.query(`SET GLOBAL ${name} = ?`, [value]);
  onTestFinished(() => db.query(`SET GLOBAL ${name} = ?`, [before]));
}

export async function endOfLog(db) {
  const [{ File, Position }] = await db.query(db.isMariaDb ? 'SHOW MASTER STATUS' : 'SHOW BINARY LOG STATUS');
  return `${File}:${Position}`;
}
