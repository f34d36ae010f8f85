// Records that the runtime and DataFusion both run. Each case is a line, and its answer has the Arrow types:
//
//     each [names] [FROM ...]
//     an expression, or a whole SELECT --> Type value | Type value ; the next row
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { batchesOf } from '../../src/contracts/batch.ts';
import { arrowTypeName } from '../../src/contracts/types.ts';
import { readIpc } from '../../src/encoding/arrow/reader.ts';
import { textReader } from '../../src/encoding/text.ts';

export const DIALECT_FOLDER = join(import.meta.dirname, '../sql/dialect');
export const ARROW = ' --> ';

export const statementOf = (text, from = '') =>
  /^(SELECT|WITH|VALUES)\b/.test(text) ? text : `SELECT ${text} ${from}`;

export function casesOf(file) {
  let [names, from] = [];
  return readFileSync(join(DIALECT_FOLDER, file), 'utf8')
    .split('\n')
    .flatMap((line) => {
      if (line === '' || line.startsWith('#')) return [];
      if (!/^each\b/.test(line)) {
        const [text, expected] = line.split(ARROW);
        return { text, from, sql: statementOf(text, from), names: Boolean(names), expected };
      }
      [, names, from] = /^each( names)?(.*)$/.exec(line);
      return [];
    });
}

export const DIALECT_FILES = readdirSync(DIALECT_FOLDER).filter((name) => name.endsWith('.slt'));

/** Twelve digits, since the order of additions moves the last few. */
export const rounded = (text) =>
  text.replace(/-?\d+\.\d{10,}(e-?\d+)?/g, (digits) =>
    String(Number(Number(digits).toPrecision(12))).replace(/^-?\d+$/, '$&.0'),
  );

/** An Arrow stream as its fields and its rows of text. The unit of Spice's times is the one difference that is left out. */
export async function tableOf(bytes) {
  const stream = await readIpc(Readable.from([bytes]));
  const fields = stream.schema.map(({ name, type }) => ({
    name,
    type: arrowTypeName(type).replaceAll('Nanosecond', 'Microsecond'),
  }));
  const rows = [];
  for await (const { length, columns } of batchesOf(stream)) {
    const readers = stream.schema.map(({ type }, at) => textReader(type, columns[at]));
    const cell = (text, at) =>
      text === null
        ? 'NULL'
        : fields[at].type.includes('Float')
          ? rounded(text)
          : text.replace(/^$|^ | $|\n/g, (gap) => JSON.stringify(gap));
    for (let row = 0; row < length; row++) rows.push(readers.map((read, at) => cell(read(row), at)));
  }
  return { fields, rows };
}

/** `outcome` is an Arrow stream, or an error. */
export async function answerOf(outcome, names) {
  if (outcome instanceof Error) return 'error';
  const { fields, rows } = await tableOf(outcome);
  if (names) return fields.map(({ name }) => name).join(' | ');
  return (
    rows
      .map((row, index) => row.map((cell, at) => (index === 0 ? `${fields[at].type} ${cell}` : cell)).join(' | '))
      .join(' ; ') || 'no rows'
  );
}

/** A refusal is returned. A fault in the runtime is thrown. */
export async function askRuntime(server, sql) {
  const response = await server.sql(sql, {
    accept: 'application/vnd.apache.arrow.stream',
    'cache-control': 'no-cache',
  });
  const bytes = Buffer.from(await response.arrayBuffer());
  if (response.status > 400) throw new Error(`${sql}: ${response.status} ${bytes}`);
  return response.ok ? bytes : new Error(bytes.toString());
}
