import type { AccelerationTarget } from '../../src/contracts/accelerator.ts';
import { SpiceError } from '../../src/contracts/errors.ts';

/** A Spice tuning parameter that changes no answer, and has no effect here. */
export const noEffect = (description: string) => ({ description, type: 'string', unsupported: 'warning' }) as const;

/** Whoever names a file expects the rows to outlive the process, so quietly using memory would mislead. */
export function refuseFileParams(target: AccelerationTarget, names: readonly string[]): void {
  const given = names.find((name) => target.params[name] !== undefined);
  if (given === undefined) return;
  throw new SpiceError(
    'configuration',
    `'${given}' is set, but the acceleration's mode is 'memory'. Add 'mode: file', or remove '${given}'.`,
  );
}
