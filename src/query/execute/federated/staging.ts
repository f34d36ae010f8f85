import type { Engine } from '../../../contracts/engine.ts';
import { kindOf, messageOf, SpiceError } from '../../../contracts/errors.ts';
import type { Relation, Scan, ScanRequest } from '../../../contracts/table.ts';
import type { Schema } from '../../../contracts/types.ts';
import { reportingProgress } from '../../../util/stall.ts';

/** The fields of a scan's batches. */
export const requestedFields = (schema: Schema, { columns }: ScanRequest): Schema =>
  columns.flatMap((name) => schema.find((field) => field.name === name) ?? []);

/** Makes a scan's rows readable by the engine. */
export const relationOf = (engine: Engine, scan: Scan, fields: Schema, signal: AbortSignal): Promise<Relation> =>
  scan.kind === 'relation'
    ? Promise.resolve(scan)
    : engine.stage(fields, reportingProgress(scan.batches, signal), signal);

/** Names the dataset in a failure of its source. */
export function sourceError(label: string, cause: unknown): unknown {
  const kind = kindOf(cause);
  if (kind === 'cancelled') return cause;
  const message = `Cannot read dataset '${label}': ${messageOf(cause)}`;
  return new SpiceError(kind === 'internal' ? 'source' : kind, message, { cause });
}

/** The relations that one query holds, which are freed together. */
export class Holdings {
  readonly #relations: Relation[] = [];
  #released = false;

  /** A relation that arrives after the query has ended is freed at once. */
  hold(relation: Relation): Relation {
    if (this.#released) relation.release?.();
    else this.#relations.push(relation);
    return relation;
  }

  readonly release = (): void => {
    this.#released = true;
    for (const relation of this.#relations.splice(0)) relation.release?.();
  };
}
