import type { DatasetSource } from '../../contracts/connector.ts';
import { SpiceError } from '../../contracts/errors.ts';
import type { Logger } from '../../contracts/logger.ts';
import { arrowTypeName, type DataType, type Field, INT32, type Schema, UTF8 } from '../../contracts/types.ts';
import { childFields } from '../../encoding/layout.ts';

export interface ServerColumn extends Field {
  /** The server holds it as another type. */
  readonly opaque: boolean;
}

/** Names match without regard to case. */
const repeatedName = (fields: Schema): string | undefined => {
  const seen = new Set<string>();
  return fields.find(({ name }) => seen.size === seen.add(name.toLowerCase()).size)?.name;
};

export function engineCanHold(type: DataType): boolean {
  if (type.kind === 'decimal') return type.precision <= 38;
  const children = childFields(type);
  if (type.kind === 'struct' && (children.length === 0 || children.some(({ name }) => name === ''))) return false;
  return repeatedName(children) === undefined && children.every((child) => engineCanHold(child.type));
}

/** The columns of a dataset whose table has `fields` at the server. */
export function columnsOf(fields: Schema, source: DatasetSource, log: Logger): ServerColumn[] {
  const action = source.unsupportedTypeAction ?? 'error';
  const columns = fields.flatMap(({ name, type }): ServerColumn[] => {
    if (type.kind === 'null') return [{ name, type: INT32, opaque: true }];
    if (engineCanHold(type)) return [{ name, type, opaque: false }];
    if (action === 'string') return [{ name, type: UTF8, opaque: true }];
    const problem = `column '${name}' has the unsupported type ${arrowTypeName(type)}`;
    if (action === 'error') {
      const fix = "Set unsupported_type_action to 'string' to read it as text, or to 'warn' to leave it out.";
      throw new SpiceError('configuration', `The ${problem}. ${fix}`);
    }
    if (action === 'warn') log.warn(`Dataset ${source.name}: the ${problem}, and is left out.`);
    return [];
  });
  if (columns.length === 0) throw new SpiceError('source', 'The server reports no column that can be read.');
  const repeated = repeatedName(columns);
  if (repeated === undefined) return columns;
  throw new SpiceError('source', `Two columns are named '${repeated}', if case is ignored. Rename one in a view.`);
}
