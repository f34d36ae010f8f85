import type { Schema } from '../contracts/types.ts';

const MAX_SCHEMAS = 256;

/** Remembers what is made from a schema, since a plan gives the same one for every run. Results would keep a WeakMap's alive. */
export function bySchema<Value>(make: (schema: Schema) => Value): (schema: Schema) => Value {
  const made = new Map<Schema, Value>();
  return (schema) => {
    let value = made.get(schema);
    if (value === undefined) {
      value = make(schema);
      if (made.size === MAX_SCHEMAS) made.clear();
      made.set(schema, value);
    }
    return value;
  };
}
