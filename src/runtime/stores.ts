// What outlives an edit of the spicepod: a dataset's successor takes up the same rows.

import type { Accelerator, PendingWrite, StoredCopy } from '../contracts/accelerator.ts';
import type { Engine } from '../contracts/engine.ts';
import type { Table } from '../contracts/table.ts';
import { nameKey } from '../contracts/table-name.ts';
import type { DatasetConfig } from '../spicepod/config.ts';
import { type Closable, Shared } from '../util/shared.ts';

interface OpenAccelerator extends Closable {
  readonly accelerator: Accelerator;
  latest: StoredCopy | undefined;
}

const accelerators = new Shared<OpenAccelerator>();
const memoryTables = new Shared<Closable & { readonly table: Table }>();

/** The same for two settings that can use one open accelerator. */
export const storageKey = ({ name, acceleration }: Pick<DatasetConfig, 'name' | 'acceleration'>): string =>
  JSON.stringify([
    nameKey(name),
    acceleration?.engine,
    acceleration?.mode,
    Object.entries(acceleration?.params.values ?? {}).sort(),
  ]);

export async function sharedAccelerator(
  engine: Engine,
  config: DatasetConfig,
  open: () => Promise<Accelerator>,
): Promise<Accelerator> {
  const { resource, release } = await accelerators.lease(engine, storageKey(config), async () => {
    const accelerator = await open();
    return { accelerator, latest: accelerator.restored, close: () => accelerator.close() };
  });
  const { accelerator, latest } = resource;
  const noted = (pending: PendingWrite): PendingWrite => ({
    ...pending,
    show() {
      resource.latest = pending.show();
      return resource.latest;
    },
  });
  return {
    restored: latest,
    durable: accelerator.durable,
    hasMemoryIndexes: accelerator.hasMemoryIndexes,
    adopt: accelerator.adopt?.bind(accelerator),
    replace: (rows, state, options) => accelerator.replace(rows, state, options).then(noted),
    apply: (change, state, options) => accelerator.apply(change, state, options).then(noted),
    close: release,
  };
}

/** A `memory` dataset's rows are nowhere else. Any other source is opened anew. */
export async function sharedSource(engine: Engine, config: DatasetConfig, open: () => Promise<Table>): Promise<Table> {
  if (config.connector !== 'memory') return open();
  const { resource, release } = await memoryTables.lease(engine, `${nameKey(config.name)} ${config.path}`, async () => {
    const table = await open();
    return { table, close: async () => table.close?.() };
  });
  return { ...resource.table, close: release };
}
