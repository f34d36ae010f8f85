// The SQL that the runtime would give its engine, so that a benchmark can time the rewriting by itself.
import { openEngine } from '../../src/engine/engine.ts';
import { compile } from '../../src/query/plan/compile.ts';
import { Parser } from '../../src/sql/parse/parser.ts';
import { readStatement } from '../../src/sql/parse/statement.ts';
import { printQuery } from '../../src/sql/print/engine-sql.ts';

/** `tables` maps each name to a Parquet file. */
export async function openRewriting(tables) {
  const engine = await openEngine({});
  const parser = new Parser((sql) => engine.parse(sql));
  const schemas = {};
  for (const [name, path] of Object.entries(tables)) {
    await engine.run(`CREATE TABLE ${name} AS FROM '${path}'`);
    schemas[name] = await engine.describe(`FROM ${name}`);
  }
  const find = (name) => ({ kind: 'dataset', name, table: () => ({ schema: schemas[name.table] }) });
  async function rewrite(sql) {
    const { query } = compile((await parser.parse(sql, readStatement(sql).tokens)).query, find);
    return printQuery(query, ({ dataset }) => dataset.name.table);
  }
  return { engine, rewrite };
}
