import { SpiceError } from '../../contracts/errors.ts';
import { arrowTypeName, type Schema, sameType } from '../../contracts/types.ts';
import type { OnSchemaChange } from '../../spicepod/config.ts';

/** The source's columns have changed in a way that `on_schema_change` does not allow. */
export class SchemaBlocked extends SpiceError {
  constructor(changes: readonly string[], policy: OnSchemaChange, onlyAdditions: boolean) {
    const more = changes.length > 5 ? `, and ${changes.length - 5} more` : '';
    const choices = `${onlyAdditions ? 'append_new_columns, ' : ''}sync_all_columns or drop_and_recreate`;
    const fix = `on_schema_change is '${policy}': undo the change, or set it to ${choices}.`;
    super('source', `The source's schema has changed: ${changes.slice(0, 5).join(', ')}${more}. ${fix}`);
  }
}

/** The schema that the copy takes when its source gives `incoming`. Columns that only moved keep their place. */
export function nextSchema(policy: OnSchemaChange, stored: Schema, incoming: Schema): Schema {
  const added = incoming.filter(({ name }) => !stored.some((field) => field.name === name));
  const others = stored.flatMap(({ name, type }) => {
    const now = incoming.find((field) => field.name === name)?.type;
    if (!now) return `the column '${name}' is missing`;
    return sameType(type, now) ? [] : `the column '${name}' is now ${arrowTypeName(now)}, not ${arrowTypeName(type)}`;
  });
  if (added.length + others.length === 0) return stored;
  if (policy === 'sync_all_columns' || policy === 'drop_and_recreate') return incoming;
  if (policy !== 'append_new_columns') others.push(...added.map(({ name }) => `the column '${name}' is new`));
  else if (others.length === 0) return [...stored, ...added];
  throw new SchemaBlocked(others, policy, policy !== 'append_new_columns' && others.length === added.length);
}
