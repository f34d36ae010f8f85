import { chmodSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { SpiceError } from '../../contracts/errors.ts';
import { secretParamsOf } from '../../runtime/plugins.ts';
import { decodeMarked } from '../../util/text-encoding.ts';
import { print } from '../terminal.ts';
import { splitPair } from './edit.ts';

const FILE = '.env.local';

/** What is typed is not shown. An empty answer skips the parameter. */
async function ask(names: readonly string[]): Promise<[string, string][]> {
  if (!process.stdin.isTTY)
    throw new SpiceError('configuration', `Give --param with one of ${names.join(', ')}, or run this in a terminal.`);
  const output = new Writable({ write: (_chunk, _encoding, done) => done() });
  const prompt = createInterface({ input: process.stdin, output, terminal: true }).on('SIGINT', () =>
    process.exit(130),
  );
  const answers: [string, string][] = [];
  for (const name of names) {
    process.stdout.write(`${name} (Enter skips): `);
    answers.push([name, await prompt.question('')]);
    process.stdout.write('\n');
  }
  prompt.close();
  return answers.filter(([, value]) => value !== '');
}

/** Only single quotes keep a `$` as it is. */
function quoted(name: string, value: string): string {
  if (!/['\n]/.test(value)) return `'${value}'`;
  if (!/[$\\]/.test(value)) return JSON.stringify(value);
  throw new SpiceError(
    'configuration',
    `The value of ${name} cannot be written to ${FILE}. Set it in the environment.`,
  );
}

export async function login(connector: string, { param = [] }: { readonly param?: readonly string[] }): Promise<void> {
  const names = await secretParamsOf(connector);
  if (names.length === 0) throw new SpiceError('configuration', `The ${connector} connector has no secret parameters.`);
  const values = param.length > 0 ? param.map((pair) => splitPair(pair, '--param')) : await ask(names);
  let text = existsSync(FILE) ? decodeMarked(readFileSync(FILE)).replace(/(?<=[^\n])$/, '\n') : '';
  for (const [name, value] of values) {
    if (!names.includes(name))
      throw new SpiceError('configuration', `The secret parameters of ${connector} are ${names.join(', ')}.`);
    const key = `SPICE_${name.toUpperCase()}`;
    const earlier = new RegExp(`^(export +)?${key} *= *('[^']*'|"(\\\\.|[^"\\\\])*")?.*\\r?\\n`, 'gm');
    text = `${text.replace(earlier, '')}${key}=${quoted(name, value)}\n`;
  }
  writeFileSync(FILE, text, { mode: 0o600 });
  chmodSync(FILE, 0o600);
  print(
    `Stored ${values.map(([name]) => name).join(', ') || 'nothing'} in ${FILE}. Keep that file out of version control.`,
  );
}
