/* search, nsql and chat. Each answers its argument, or else line after line. */
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { SpiceError } from '../../contracts/errors.ts';
import { type ClientOptions, RuntimeClient } from '../client.ts';
import { boxed, type OutputOptions } from '../table.ts';
import { print, printError, writeOutput } from '../terminal.ts';

type Options = ClientOptions & OutputOptions & { readonly model?: string };

const MATCH_WIDTH = 80;

interface Found {
  readonly dataset: string;
  readonly _score: number;
  readonly matches: Record<string, string[]>;
  readonly primary_key?: object;
}

const post = (body: object, headers: Record<string, string> = {}) => ({
  body: JSON.stringify(body),
  headers: { 'content-type': 'application/json', ...headers },
});

/** At a prompt a failure is shown and the next question is taken. Elsewhere it ends the command. */
async function converse(name: string, given: string, answer: (question: string) => Promise<void>): Promise<void> {
  if (given) return answer(given);
  const { isTTY } = process.stdin;
  const lines = createInterface({
    input: process.stdin,
    ...(isTTY && { output: process.stdout, prompt: `${name}> ` }),
  });
  let isOpen = true;
  lines.once('close', () => {
    isOpen = false;
  });
  try {
    if (isTTY) lines.prompt();
    for await (const line of lines) {
      if (isTTY && /^\s*\.?(exit|quit)\s*$/.test(line)) break;
      if (line.trim()) await answer(line).catch((error) => (isTTY ? printError(error) : Promise.reject(error)));
      if (isTTY && isOpen) lines.prompt();
    }
  } finally {
    lines.close();
  }
}

/** A dataset's text, or a model's, must not reach the terminal as commands. */
const printable = (said: string): string => said.replace(/[^\P{Cc}\n\t]/gu, '');

export function search(
  given: string,
  options: Options & { readonly limit: number; readonly cacheControl: string },
): Promise<void> {
  const client = new RuntimeClient(options);
  const headers: Record<string, string> = options.cacheControl === 'no-cache' ? { 'cache-control': 'no-cache' } : {};
  return converse('search', given, async (question) => {
    const reply = await text(
      await client.send('/v1/search', post({ text: question, limit: options.limit || 0 }, headers)),
    );
    if (options.output === 'json') return print(reply);
    const rows = (JSON.parse(reply).results as Found[]).map(
      ({ dataset, _score, matches, primary_key: key = {} }, at) => {
        const match = printable(Object.values(matches).flat().join(' ')).replace(/\s+/g, ' ');
        return [
          `${at + 1}`,
          Object.values(key).join(', '),
          match.length > MATCH_WIDTH ? `${match.slice(0, MATCH_WIDTH)}...` : match,
          _score.toFixed(4),
          dataset,
        ];
      },
    );
    print(rows.length > 0 ? boxed(['rank', 'key', 'match', 'score', 'dataset'], rows) : 'No results.');
  });
}

export function nsql(given: string, options: Options): Promise<void> {
  const client = new RuntimeClient(options);
  const accept = options.output === 'json' ? 'application/vnd.spiceai.nsql.v1+json' : 'text/plain';
  return converse('nsql', given, async (query) => {
    print(
      (await text(await client.send('/v1/nsql', post({ query, model: options.model }, { accept })))).trimEnd() ||
        'No results.',
    );
  });
}

export function chat(given: string, options: Options & { readonly temperature?: number }): Promise<void> {
  const client = new RuntimeClient(options);
  const { model, temperature } = options;
  if (Number.isNaN(temperature)) throw new SpiceError('configuration', '--temperature takes a number, such as 0.7.');
  let earlier: object[] = [];
  return converse('chat', given, async (question) => {
    const messages = [...earlier, { role: 'user', content: question }];
    const response = await client.send('/v1/chat/completions', post({ model, temperature, messages, stream: true }));
    let content = '';
    for await (const line of createInterface({ input: response })) {
      if (line === 'data: [DONE]') {
        earlier = [...messages, { role: 'assistant', content }];
        return print('');
      }
      const { error, choices } = line.startsWith('data: ') ? JSON.parse(line.slice('data: '.length)) : ({} as never);
      if (error) throw new SpiceError('source', error.message);
      const more: string = choices?.[0]?.delta?.content ?? '';
      content += more;
      await writeOutput(printable(more));
    }
    throw new SpiceError('source', 'The runtime went away before the answer was complete.');
  });
}
