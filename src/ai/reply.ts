import type { ChatChunk, ChatCompletion, ChatMessage, ToolCall, Usage } from '../contracts/model.ts';

/** Puts the first choice of a streamed reply together. */
export class Reply {
  readonly calls: ToolCall[] = [];
  content = '';
  finishReason: string | null = null;
  usage: Usage | undefined;
  head: Omit<ChatChunk, 'choices' | 'usage'> = { id: '', object: 'chat.completion.chunk', created: 0, model: '' };

  add({ choices, usage, ...head }: ChatChunk): void {
    if (!this.head.id) this.head = head;
    this.usage = usage ?? this.usage;
    const { delta, finish_reason: reason } = choices.find(({ index }) => !index) ?? {};
    this.content += delta?.content ?? '';
    this.finishReason = reason ?? this.finishReason;
    for (const { index = this.calls.length, id, function: part } of delta?.tool_calls ?? []) {
      const call = this.calls[index] ?? { id: '', type: 'function', function: { name: '', arguments: '' } };
      this.calls[Math.min(index, this.calls.length)] = call;
      call.id ||= id ?? '';
      call.function.name ||= part?.name ?? '';
      call.function.arguments += part?.arguments ?? '';
    }
  }

  get message(): ChatMessage {
    const hasCalls = this.calls.length > 0;
    return {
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
