// Loads a relation, such as a call of `read_csv`, into a table. Prints the milliseconds since the process started.
import { withDuckDb } from '../harness/data.js';

await withDuckDb(async (duckdb) => {
  await duckdb.run(`CREATE TABLE loaded AS FROM ${process.argv[2]}`);
  console.log(performance.now());
});
