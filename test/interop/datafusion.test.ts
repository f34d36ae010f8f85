// The runtime beside the real DataFusion, which is Spice's engine.
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { openEngine } from '../../src/engine/engine.ts';
import { tokenize } from '../../src/sql/tokens.ts';
import { checkout } from '../cli/launch.ts';
import { INSTALL_TIME } from '../support/clients.ts';
import { servePod } from '../support/runtime.ts';
import { answerOf, askRuntime, casesOf, DIALECT_FILES, statementOf, tableOf } from '../support/typed-slt.ts';
import { askDataFusion } from './datafusion/ask.ts';
import { valuesOf } from './datafusion/compare.ts';
import { statements as generated, SHOP } from './datafusion/generator.ts';

vi.setConfig({ testTimeout: INSTALL_TIME });

const CASES = DIALECT_FILES.flatMap(casesOf);

let server;
beforeAll(async () => {
  server = await servePod({});
});
afterAll(() => server.stop());

test("the answers in the dialect's files are DataFusion's", async () => {
  const outcomes = await askDataFusion(CASES.map(({ sql }) => sql));
  for (const [at, { sql, names, expected }] of CASES.entries())
    expect.soft(await answerOf(outcomes[at], names), sql).toBe(expected);
});

/** For a case that is one call, its name and its arguments. */
function callOf({ text }) {
  const [, name, inside] = /^(\w+)\((.+)\)$/.exec(text) ?? [];
  if (!name || /\b(AS|FROM|IN|ORDER|PLACING|DISTINCT)\b|^\*$/.test(inside)) return [];
  const args = [''];
  let depth = 0;
  for (const { text: piece } of tokenize(inside)) {
    depth += Number('([{'.includes(piece)) - Number(')]}'.includes(piece));
    if (depth < 0) return [];
    if (piece === ',' && depth === 0) args.push('');
    else args[args.length - 1] += piece;
  }
  return [{ name, args }];
}

/** Every function's case again: under its other name, and with each argument as a NULL of its type, and as no constant. */
function variantsOf({ name, args }) {
  const withEach = (change) =>
    args.map((_, at) => `${name}(${args.map((arg, index) => (index === at ? change(arg) : arg))})`);
  return [
    `${name.replace(/^array_/, 'list_')}(${args})`,
    ...withEach((arg) => `CASE WHEN false THEN ${arg} END`),
    ...withEach((arg) => `CASE WHEN true THEN ${arg} END`),
  ];
}

// The manual lists these differences.
const NEEDS_CONSTANT = /as a quoted constant|as a constant from/;
const DELIBERATE = /^SELECT (concat\(.*false|array_has_all\(.*,CASE WHEN false|round\(.*decimal.*,CASE)/;

test('the functions agree when an argument is NULL or computed', async () => {
  const statements = CASES.filter(({ names }) => !names).flatMap((each) =>
    callOf(each)
      .flatMap(variantsOf)
      .map((text) => statementOf(text, each.from)),
  );
  const theirs = await askDataFusion(statements);
  const differences = [];
  let compared = 0;
  for (const [at, sql] of statements.entries()) {
    const ours = await askRuntime(server, sql);
    if (theirs[at] instanceof Error || NEEDS_CONSTANT.test(ours.message) || DELIBERATE.test(sql)) continue;
    const expected = await answerOf(theirs[at]);
    const given = await answerOf(ours);
    if (given !== expected)
      differences.push(`${sql.split(' FROM (')[0]}: ${given} ${ours.message?.slice(0, 80) ?? ''}, not ${expected}`);
    compared++;
  }
  expect(differences).toEqual([]);
  expect(compared).toBeGreaterThan(1000);
});

test("generated queries get DataFusion's values, or now and then a refusal", async () => {
  const engine = await openEngine({});
  onTestFinished(() => engine.close());
  const file = `${dirname(engine.scratchPath(''))}/shop.parquet`;
  await engine.run(`COPY (${SHOP}) TO '${file}'`);
  const shop = await servePod({ datasets: [{ from: `file:${file}`, name: 'shop', acceleration: { enabled: true } }] });
  onTestFinished(() => shop.stop());
  const statements = generated(Number(process.env.FUZZ_SEED ?? 1), Number(process.env.FUZZ_RUNS ?? 1000));
  const theirs = await askDataFusion(statements, dirname(file));
  const judged = statements
    .map((sql, at) => ({ sql, answer: theirs[at] }))
    .filter(({ answer }) => !(answer instanceof Error));
  const refused = [];
  for (const { sql, answer } of judged) {
    const ours = await askRuntime(shop, sql);
    if (ours instanceof Error) refused.push(`${sql}: ${ours.message}`);
    else expect.soft(await valuesOf(ours), sql).toBe(await valuesOf(answer));
  }
  expect(judged.length / statements.length).toBeGreaterThan(0.9);
  expect(refused.length / judged.length, refused.join('\n')).toBeLessThan(0.01);
});

test("over 95% of DataFusion's functions are tested, and the manual lists the rest", async () => {
  const [listing] = await askDataFusion([
    "SELECT DISTINCT routine_name FROM information_schema.routines WHERE function_type <> 'TABLE'",
  ]);
  const names = (await tableOf(listing)).rows.flat();
  const answered = CASES.filter(({ expected }) => expected !== 'error').map(({ text }) =>
    text.replace(/\barray_\w+/g, (name) => `${name}( ${name.replace('array', 'list')}`),
  );
  const rest = names.filter((name) => !answered.some((text) => new RegExp(`\\b${name}\\(`).test(text)));
  expect(rest.length / names.length).toBeLessThan(0.05);
  const manual = readFileSync(`${checkout}docs/functions.md`, 'utf8');
  expect(rest.filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
});
