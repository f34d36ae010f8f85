import { systemTable } from '../catalog/information-schema.ts';
import type { PluginContext } from '../contracts/connector.ts';
import { SpiceError } from '../contracts/errors.ts';
import type { Logger } from '../contracts/logger.ts';
import { findByName } from '../contracts/table-name.ts';
import { ManagedDataset } from '../datasets/managed-dataset.ts';
import type { Cell } from '../encoding/cells.ts';
import type { Spicepod } from '../spicepod/config.ts';
import { ClaimRecord } from './claims.ts';
import { currentTableOf } from './localpod.ts';
import type { QueryStack } from './query-stack.ts';

type RuntimeContext = PluginContext & { readonly claims: ClaimRecord };

export function pluginContext({ directory }: Spicepod, { engine, catalog }: QueryStack, log: Logger): RuntimeContext {
  const context: RuntimeContext = {
    claims: new ClaimRecord(() => context),
    engine,
    log,
    projectDirectory: directory,
    addRuntimeTable: (name, schema, rows) => catalog.add(systemTable(name, schema, rows as () => Cell[][], 'runtime')),
    dataset(name) {
      const found = findByName(catalog.entries(), name);
      if (found instanceof ManagedDataset)
        return currentTableOf(() => (catalog.get(found.name) as ManagedDataset | undefined) ?? found);
      throw new SpiceError('configuration', `The spicepod has no dataset '${name}'.`);
    },
  };
  return context;
}
