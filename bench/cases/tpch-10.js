import { AssertionError } from 'node:assert';
import { alternate } from '../harness/measure.js';
import { tpchQueries } from '../harness/tpch.js';
import { accelerated, checked, compare, overQueries } from '../harness/tpch-contestants.js';

/** Each contestant takes some 15 GB, so they run one after another. */
export default async function tpch10({ rounds = 3 }) {
  const queries = await tpchQueries();
  const answers = [];
  const results = queries.map(() => ({}));
  const contestants = await accelerated(10);
  for (const [name, lend] of Object.entries(contestants)) {
    let at = 0;
    let hasStarted;
    const measure = async (ask) => {
      for (hasStarted = true; at < queries.length; at++) {
        answers[at] ??= (await ask(queries[at])).rows;
        const contestant = await checked(`${name}, query ${at + 1}`, ask, queries[at], answers[at]);
        Object.assign(results[at], await alternate({ [name]: contestant }, rounds));
      }
    };
    // A peer that runs out of memory starts again at the next query.
    while (at < queries.length) {
      hasStarted = false;
      await lend(measure).catch((error) => {
        if (name === 'duckdb' || name === 'ours' || error instanceof AssertionError) throw error;
        console.log(`${name} failed ${hasStarted ? `in query ${at + 1}` : 'to load the tables'}: ${error.message}`);
        at = hasStarted ? at + 1 : queries.length;
      });
    }
  }
  return Object.keys(contestants).flatMap((name) => {
    const finished = results.filter((each) => each[name]).map((each) => ({ ours: each.ours, [name]: each[name] }));
    return name === 'ours' || finished.length === 0 ? [] : compare(10, overQueries(finished), finished.length);
  });
}
