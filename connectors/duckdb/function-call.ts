import { resolve } from 'node:path';
import { SpiceError } from '../../src/contracts/errors.ts';
import { quoteString, unquoteString } from '../../src/sql/quote.ts';
import { type Token, tokenize } from '../../src/sql/tokens.ts';

const READS_FILES = /^(read_\w+|parquet_\w+|sniff_csv|glob)$/i;

/** Whether the first bracket closes at the last token, so that nothing follows the call. */
function isOneCall(tokens: readonly Token[]): boolean {
  let depth = 0;
  for (const [at, { text }] of tokens.entries()) {
    if (text === '(') depth++;
    if (text === ')' && --depth === 0) return at === tokens.length - 1;
  }
  return false;
}

function located({ text }: Token, directory: string): string {
  const path = unquoteString(text);
  if (/^\w+:\/\//.test(path)) {
    const fix = "Write the URL in 'from' by itself, to use the s3 or http connector.";
    throw new SpiceError('configuration', `A DuckDB function reads only local files. ${fix}`);
  }
  return path.startsWith('~') ? text : quoteString(resolve(directory, path));
}

/** `read_csv('a.csv')`, with its paths starting at `directory`. Undefined if the text is not a call. */
export function functionCall(text: string, directory: string): string | undefined {
  const tokens = tokenize(text).filter(({ kind }) => kind !== 'space');
  const [name, bracket, ...rest] = tokens;
  if (name?.kind !== 'word' || bracket?.text !== '(') return undefined;
  if (!isOneCall(tokens)) {
    throw new SpiceError('configuration', "After 'duckdb:', write one table or one call, such as read_csv('a.csv').");
  }
  const firstArgument = rest.slice(0, rest[0]?.text === '[' ? rest.findIndex((token) => token.text === ']') : 1);
  const paths = READS_FILES.test(name.text) ? firstArgument.filter(({ kind }) => kind === 'string') : [];
  // From the end, so that the earlier positions stay true.
  return paths.reduceRight(
    (sql, path) => sql.slice(0, path.start) + located(path, directory) + sql.slice(path.start + path.text.length),
    text.slice(0, (tokens.at(-1) as Token).start + 1),
  );
}
