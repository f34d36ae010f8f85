import { randomUUID } from 'node:crypto';
import type { ChatChunk, Delta, ThinkingBlock } from '../../src/contracts/model.ts';

/** Writes one reply as OpenAI's chunks, for a provider with events of its own. */
export class ChunkWriter {
  readonly #head: Omit<ChatChunk, 'choices'>;
  #calls = 0;

  constructor(model: string) {
    const created = Math.floor(Date.now() / 1000);
    this.#head = { id: `chatcmpl-${randomUUID()}`, object: 'chat.completion.chunk', created, model };
  }

  start(): ChatChunk {
    return this.#chunk({ role: 'assistant', content: '' });
  }

  text(content: string): ChatChunk {
    return this.#chunk({ content });
  }

  thinking(block: ThinkingBlock): ChatChunk {
    return this.#chunk({ thinking_blocks: [block] });
  }

  call(id: string, name: string): ChatChunk {
    return this.#chunk({
      tool_calls: [{ index: this.#calls++, id, type: 'function', function: { name, arguments: '' } }],
    });
  }

  /** More of the last call's arguments. */
  arguments(text: string): ChatChunk {
    return this.#chunk({ tool_calls: [{ index: this.#calls - 1, function: { arguments: text } }] });
  }

  finish(reason: string): ChatChunk {
    return this.#chunk({}, reason);
  }

  usage(prompt: number, completion: number): ChatChunk {
    const usage = { prompt_tokens: prompt, completion_tokens: completion, total_tokens: prompt + completion };
    return { ...this.#head, choices: [], usage };
  }

  #chunk(delta: Delta, reason: string | null = null): ChatChunk {
    return { ...this.#head, choices: [{ index: 0, delta, finish_reason: reason }] };
  }
}
