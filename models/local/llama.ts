/* The part of node-llama-cpp that is used. The package is optional, so its own types may be absent. */
import type { Json } from '../../src/contracts/model.ts';

export interface FunctionCall {
  type: 'functionCall';
  name: string;
  params: unknown;
  result: unknown;
}

export type HistoryItem =
  { type: 'system' | 'user'; text: string } | { type: 'model'; response: (string | FunctionCall)[] };

export interface Generation {
  functionCalls?: { functionName: string; params: unknown }[];
  metadata: { stopReason: string };
}

export interface Sequence {
  readonly nextTokenIndex: number;
  readonly tokenMeter: { readonly usedOutputTokens: number };
}

export interface Llama {
  loadModel(options: { modelPath: string }): Promise<{
    createContext(options: { contextSize: number | { max: number } }): Promise<{ getSequence(): Sequence }>;
  }>;
  createGrammarForJsonSchema(schema: Json): Promise<unknown>;
  getGrammarFor(name: 'json'): Promise<unknown>;
  dispose(): Promise<void>;
}

export interface LlamaPackage {
  getLlama(options: Json): Promise<Llama>;
  LlamaChat: new (options: {
    contextSequence: Sequence;
  }) => {
    generateResponse(history: HistoryItem[], options: Json): Promise<Generation>;
  };
}
