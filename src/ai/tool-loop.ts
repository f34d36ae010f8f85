/* Runs the runtime's tools for a model. A client sees the final answer, and only the calls of its own tools. */
import type { ChatChunk, ChatCompletion, ChatMessage, ChatRequest, ToolCall, Usage } from '../contracts/model.ts';
import type { Requester } from './call-context.ts';
import type { ManagedChat } from './chat-model.ts';
import { addUsage, Reply } from './reply.ts';
import type { Tool, ToolContext } from './tools/tool.ts';
import type { Toolbox } from './tools/toolbox.ts';

export class ToolLoop {
  readonly #model: ManagedChat;
  readonly #toolbox: Toolbox;
  readonly #context: ToolContext;
  readonly #own: ReadonlyMap<string, Tool>;
  #request: ChatRequest;
  #roundsLeft: number;
  #usage: Usage | undefined;

  static async open(
    model: ManagedChat,
    toolbox: Toolbox,
    request: ChatRequest,
    requester: Requester,
  ): Promise<ToolLoop | undefined> {
    const params = (await model.settings().catch(() => undefined))?.params;
    const taken = request.tools?.map((tool) => tool.function?.name) ?? [];
    const tools = (await toolbox.named(params?.tools)).filter(({ name }) => !taken.includes(name));
    if (!params || tools.length === 0) return undefined;
    const context = { ...requester, datasets: [model.config.datasets] };
    return new ToolLoop(model, toolbox, context, tools, request, params.tool_recursion_limit);
  }

  private constructor(
    model: ManagedChat,
    toolbox: Toolbox,
    context: ToolContext,
    tools: readonly Tool[],
    request: ChatRequest,
    rounds: number,
  ) {
    const specs = tools.map(({ name, description, parameters }) => ({
      type: 'function',
      function: { name, description, parameters },
    }));
    this.#model = model;
    this.#toolbox = toolbox;
    this.#context = context;
    this.#own = new Map(tools.map((tool) => [tool.name, tool]));
    this.#request = { ...request, tools: [...(request.tools ?? []), ...specs] };
    this.#roundsLeft = rounds;
  }

  async complete(): Promise<ChatCompletion> {
    for (;;) {
      const completion = await this.#model.complete(this.#request, this.#context);
      this.#usage = addUsage(this.#usage, completion.usage);
      const message = completion.choices[0]?.message;
      if (message && (await this.#answered(message))) continue;
      const choices = completion.choices.map((choice) => {
        const { tool_calls: all, ...said } = choice.message;
        const calls = this.#clients(all);
        const reason = this.#reason(choice.finish_reason, calls);
        return { ...choice, finish_reason: reason, message: calls.length > 0 ? { ...said, tool_calls: calls } : said };
      });
      return { ...completion, choices, usage: this.#usage };
    }
  }

  /** Text is passed on as it comes. Calls are held until it is known whose they are. */
  async *stream(): AsyncGenerator<ChatChunk> {
    let head: Reply['head'] | undefined;
    for (;;) {
      const reply = new Reply();
      for await (const chunk of this.#model.stream(this.#request, this.#context)) {
        reply.add(chunk);
        const content = chunk.choices.find(({ index }) => !index)?.delta?.content ?? '';
        if (!content && (head || !reply.head.id)) continue;
        const delta = head ? { content } : { role: 'assistant', content };
        head ??= reply.head;
        yield { ...head, choices: [{ index: 0, delta, finish_reason: null }] };
      }
      this.#usage = addUsage(this.#usage, reply.usage);
      if (await this.#answered(reply.message)) continue;
      const calls = this.#clients(reply.calls).map((call, index) => ({ ...call, index }));
      const delta = calls.length > 0 ? { ...reply.extras, tool_calls: calls } : {};
      head ??= reply.head;
      yield { ...head, choices: [{ index: 0, delta, finish_reason: this.#reason(reply.finishReason, calls) }] };
      if (this.#usage) yield { ...head, choices: [], usage: this.#usage };
      return;
    }
  }

  #clients(calls: readonly ToolCall[] | undefined): ToolCall[] {
    return calls?.filter((call) => !this.#own.has(call.function?.name)) ?? [];
  }

  /** A model that still wants tools after its last round has been cut short. */
  #reason(reason: string | null, calls: readonly ToolCall[]): string | null {
    return reason === 'tool_calls' && calls.length === 0 ? 'length' : reason;
  }

  /** Whether the message called only tools of the runtime, whose results are now in the request. */
  async #answered(message: ChatMessage): Promise<boolean> {
    const calls = message.tool_calls ?? [];
    if (calls.length === 0 || this.#clients(calls).length > 0 || this.#roundsLeft-- <= 0) return false;
    const results: ChatMessage[] = [];
    for (const { id, function: call } of calls) {
      const { text } = await this.#toolbox.attempt(this.#own.get(call.name) as Tool, call.arguments, this.#context);
      results.push({ role: 'tool', tool_call_id: id, content: text });
    }
    const messages = [...this.#request.messages, message, ...results];
    this.#request = { ...this.#request, messages, tool_choice: this.#roundsLeft > 0 ? 'auto' : 'none' };
    return true;
  }
}
