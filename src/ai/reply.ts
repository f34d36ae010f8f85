import type { ChatChunk, ChatCompletion, ChatMessage, Json, ToolCall, Usage } from '../contracts/model.ts';

/** Texts and lists arrive in pieces. Any other value arrives whole. */
function extend(whole: Json, pieces: Json): void {
  for (const [key, piece] of Object.entries(pieces)) {
    const before = whole[key];
    if (typeof before === 'string' && typeof piece === 'string') whole[key] = before + piece;
    else if (Array.isArray(before) && Array.isArray(piece)) before.push(...piece);
    else if (piece != null) whole[key] = structuredClone(piece);
  }
}

/** Puts the first choice of a streamed reply together. */
export class Reply {
  readonly calls: ToolCall[] = [];
  /** The message's members that OpenAI lacks, such as `reasoning_content`. The provider needs them back in a tool loop. */
  readonly extras: Json = {};
  content = '';
  finishReason: string | null = null;
  usage: Usage | undefined;
  head: Omit<ChatChunk, 'choices' | 'usage'> = { id: '', object: 'chat.completion.chunk', created: 0, model: '' };
  readonly #numbered = new Map<number | undefined, ToolCall>();

  add({ choices, usage, ...head }: ChatChunk): void {
    if (!this.head.id) this.head = head;
    this.usage = usage ?? this.usage;
    const { delta, finish_reason: reason } = choices.find(({ index }) => !index) ?? {};
    const { role: _, content, tool_calls: calls, ...extras } = delta ?? {};
    this.content += content ?? '';
    extend(this.extras, extras);
    this.finishReason = reason ?? this.finishReason;
    for (const { index, id, type: _, function: part, ...callExtras } of calls ?? []) {
      // Gemini numbers no call, or every call 0, so a new id also begins one.
      let call = index === undefined ? this.calls.at(-1) : this.#numbered.get(index);
      if (!call || (id && call.id && id !== call.id) || (index === undefined && part?.name)) {
        call = { id: '', type: 'function', function: { name: '', arguments: '' } };
        this.calls.push(call);
      }
      this.#numbered.set(index, call);
      extend(call, callExtras);
      call.id ||= id ?? '';
      call.function.name ||= part?.name ?? '';
      call.function.arguments += part?.arguments ?? '';
    }
  }

  get message(): ChatMessage {
    const hasCalls = this.calls.length > 0;
    return {
      ...this.extras,
      role: 'assistant',
      content: this.content || (hasCalls ? null : ''),
      ...(hasCalls && { tool_calls: this.calls }),
    };
  }

  get completion(): ChatCompletion {
    const choice = { index: 0, message: this.message, finish_reason: this.finishReason };
    return { ...this.head, object: 'chat.completion', choices: [choice], usage: this.usage };
  }
}

export const addUsage = (a: Usage | undefined, b: Usage | null | undefined): Usage | undefined =>
  a && b
    ? {
        prompt_tokens: a.prompt_tokens + b.prompt_tokens,
        completion_tokens: a.completion_tokens + b.completion_tokens,
        total_tokens: a.total_tokens + b.total_tokens,
      }
    : (a ?? b ?? undefined);
