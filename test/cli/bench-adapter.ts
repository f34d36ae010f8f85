import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';
import { launch } from './launch.ts';

const field = (name, data_type) => ({
  name,
  data_type,
  nullable: true,
  dict_id: 0,
  dict_is_ordered: false,
  metadata: {},
});

/** A dataset as SpiceBench sends it. */
export const datasetOf = (types, more) => ({
  schema: { fields: Object.entries(types).map((entry) => field(...entry)), metadata: {} },
  ...more,
});

/** `send` takes a request's text, and `call` a method and its parameters. Both give the reply. */
export async function startAdapter(transport) {
  const adapter = launch('spice', ['bench-adapter', transport, '--listen', '127.0.0.1:0'], { input: null });
  onTestFinished(() => adapter.stop('SIGKILL'));
  const lines = createInterface({ input: adapter.child.stdout })[Symbol.asyncIterator]();
  const url = transport === 'http' && (await lines.next()).value.split(' ').at(-1);
  async function send(body) {
    if (url) return (await fetch(url, { method: 'POST', body })).json();
    adapter.child.stdin.write(`${body}\n`);
    return JSON.parse((await lines.next()).value);
  }
  return {
    ...adapter,
    url,
    send,
    call: (method, params) => send(JSON.stringify({ jsonrpc: '2.0', id: 7, method, params })),
  };
}
