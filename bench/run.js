// Usage: npm run bench -- [--rounds N] [case ...]
// A case is a file in cases/. Its default export takes `{ rounds }` and returns the rows that it adds to the report.
import { readdirSync } from 'node:fs';
import { basename } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import { printReport } from './harness/report.js';
import { watchSteal } from './harness/steal.js';

const cases = readdirSync(new URL('cases', import.meta.url))
  .filter((file) => file.endsWith('.js'))
  .map((file) => basename(file, '.js'));

function roundCount(text) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Give a whole number above zero.');
  return Number(text);
}

const program = new Command('npm run bench --').option(
  '--rounds <count>',
  'measurements of each contestant (default: set by the case)',
  roundCount,
);
program.addArgument(program.createArgument('[cases...]', 'default: all').choices(cases)).parse();

const rows = [];
for (const name of program.args.length > 0 ? program.args : cases) {
  console.log(`Running ${name}`);
  const stolen = watchSteal();
  try {
    const { default: measure } = await import(`./cases/${name}.js`);
    rows.push(...(await measure(program.opts())));
    console.log(`  Other tenants took ${stolen()}% of the processor time`);
  } catch (error) {
    console.error(`${name} FAILED:`, error);
    process.exitCode = 1;
  }
}
printReport(rows);
