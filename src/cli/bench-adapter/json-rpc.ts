import { messageOf } from '../../contracts/errors.ts';

export const CODES = { parse: -32700, request: -32600, method: -32601, params: -32602, internal: -32603 } as const;

export class RpcError extends Error {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}

export type Methods = Readonly<Record<string, (params: Record<string, unknown>) => unknown>>;

export const failure = (code: number, message: string, id: unknown = null) => ({
  jsonrpc: '2.0',
  id,
  error: { code, message },
});

async function replyTo(request: unknown, methods: Methods): Promise<object | undefined> {
  const { jsonrpc, id, method, params } = Object(request);
  const hasValidId = id == null || typeof id === 'string' || typeof id === 'number';
  if (jsonrpc !== '2.0' || typeof method !== 'string' || !hasValidId)
    return failure(CODES.request, 'A request needs "jsonrpc": "2.0" and a "method".', hasValidId ? id : null);
  try {
    const run = Object.hasOwn(methods, method) && methods[method];
    if (!run) throw new RpcError(CODES.method, `There is no such method. Use ${Object.keys(methods).join(', ')}.`);
    const result = await run(Object(params));
    return id === undefined ? undefined : { jsonrpc, id, result };
  } catch (error) {
    const code = error instanceof RpcError ? error.code : CODES.internal;
    return id === undefined ? undefined : failure(code, messageOf(error), id);
  }
}

/** The reply to a request or a batch of them. Notifications get none. */
export async function answer(text: string, methods: Methods): Promise<object | undefined> {
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    return failure(CODES.parse, 'The request is not JSON.');
  }
  if (!Array.isArray(parsed) || parsed.length === 0) return replyTo(parsed, methods);
  const replies: object[] = [];
  for (const request of parsed)
    replies.push(...[await replyTo(request, methods)].filter((reply) => reply !== undefined));
  return replies.length > 0 ? replies : undefined;
}
