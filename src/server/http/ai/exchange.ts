import type { Ai } from '../../../ai/ai.ts';
import type { Requester } from '../../../ai/call-context.ts';
import type { Backend } from '../../backend.ts';
import type { Body, Exchange } from '../routes.ts';

export interface AiExchange extends Exchange {
  readonly backend: Backend;
  readonly ai: Ai;
  /** Its signal fires when the client leaves. */
  readonly requester: Requester;
}

export type AiHandler = (exchange: AiExchange) => Promise<Body>;
