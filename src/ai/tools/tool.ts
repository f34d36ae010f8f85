import type { Json } from '../../contracts/model.ts';
import type { Requester } from '../call-context.ts';

export interface ToolContext extends Requester {
  /** Lists of patterns. A table may be read if it fits each list, and any table fits an empty one. */
  readonly datasets: readonly (readonly string[])[];
}

export interface Tool {
  readonly name: string;
  readonly description: string;
  /** A JSON Schema of an object. */
  readonly parameters: Json;
  /** It is not known to leave everything as it is, so a read-only key cannot call it. */
  readonly mayWrite?: boolean;
  /** Gives JSON text. */
  run(input: Json, context: ToolContext): Promise<string>;
}
