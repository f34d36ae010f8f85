/*
 * `response_format` for Anthropic and Bedrock. They enforce a schema only if each of its objects names all its members,
 * and only some keywords. Any other format is asked for in the system prompt, and the answer is cut down to its object.
 */
import type { ChatChunk, Json } from '../../src/contracts/model.ts';
import type { Conversation } from './conversation.ts';

const UNENFORCED =
  /^((exclusive)?(minimum|maximum)|multipleOf|(min|max)(Length|Properties)|maxItems|uniqueItems|propertyNames)$/i;
const NAMED_SCHEMAS = ['properties', '$defs', 'definitions'];
const LISTED_SCHEMAS = ['anyOf', 'allOf'];

const partsOf = (schema: Json): Json[] =>
  [schema.items ?? [], ...[...NAMED_SCHEMAS, ...LISTED_SCHEMAS].map((key) => Object.values(schema[key] ?? {}))]
    .flat()
    .map(Object);

const isObject = ({ type, properties }: Json): boolean => [type].flat().includes('object') || properties !== undefined;

const allowsAnyMember = (schema: Json): boolean =>
  (isObject(schema) && Boolean(schema.additionalProperties ?? !schema.properties)) ||
  partsOf(schema).some(allowsAnyMember);

/** Closes each object, and moves the keywords that would be refused into the description. */
function close(schema: Json): void {
  if (isObject(schema)) schema.additionalProperties = false;
  for (const [key, value] of Object.entries(schema)) {
    if (!UNENFORCED.test(key) && !(key === 'minItems' && Number(value) > 1)) continue;
    schema.description = `${schema.description ?? ''} (${key}: ${JSON.stringify(value)})`.trim();
    delete schema[key];
  }
  partsOf(schema).forEach(close);
}

/** Leaves out the words and code fences around an object. */
async function* objectIn(chunks: AsyncIterable<ChatChunk>): AsyncGenerator<ChatChunk> {
  let held = '';
  let hasBegun = false;
  for await (const chunk of chunks) {
    const [choice] = chunk.choices;
    if (choice?.delta.content || choice?.finish_reason) {
      held += choice.delta.content ?? '';
      if (!hasBegun && held.includes('{')) {
        hasBegun = true;
        held = held.slice(held.indexOf('{'));
      }
      // A refusal, or an answer that is cut short, is passed on as it is.
      const isOther = choice.finish_reason && !(hasBegun && choice.finish_reason === 'stop');
      const end = isOther ? held.length : hasBegun ? held.lastIndexOf('}') + 1 : 0;
      choice.delta.content = held.slice(0, end);
      held = held.slice(end);
    }
    yield chunk;
  }
}

export interface JsonAnswer {
  readonly system: string;
  /** For the provider to enforce. */
  readonly schema: Json | undefined;
  trim(chunks: AsyncIterable<ChatChunk>): AsyncIterable<ChatChunk>;
}

export function jsonAnswerOf({ system, format }: Conversation): JsonAnswer {
  if (format && allowsAnyMember(format)) {
    const rule = `Answer with JSON alone, which follows this JSON Schema: ${JSON.stringify(format)}`;
    const trim: JsonAnswer['trim'] = isObject(format) ? objectIn : (chunks) => chunks;
    return { system: `${system}\n\n${rule}`.trim(), schema: undefined, trim };
  }
  const schema = structuredClone(format);
  if (schema) close(schema);
  return { system, schema, trim: (chunks) => chunks };
}
