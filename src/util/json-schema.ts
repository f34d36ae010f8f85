import * as z from 'zod/mini';

/** The JSON Schema of a request, to be put inside a larger document. */
export function jsonSchemaOf(schema: z.ZodMiniType): Record<string, unknown> {
  const { $schema: _, ...json } = z.toJSONSchema(schema, { io: 'input' });
  return json;
}
