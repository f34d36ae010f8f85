import type { AccelerationTarget, Accelerator } from '../../src/contracts/accelerator.ts';
import type { PluginContext } from '../../src/contracts/connector.ts';
import type { Driver } from '../../src/drivers/sqlite/protocol.ts';
import { Shared } from '../../src/util/shared.ts';
import { DatabaseFiles } from '../common/database-file.ts';
import { VersionedDataset } from '../common/versioned-dataset.ts';
import { SqliteCopies } from './copies.ts';
import { Store } from './store.ts';

export const BUSY_TIMEOUT = {
  description: "How long a write waits while another program holds the file. The longest of a file's datasets applies.",
  type: 'duration',
  default: '5s',
} as const;

/** Opens datasets in the databases of one driver. */
export class DatasetOpener {
  readonly #driver: Driver;
  readonly #files: DatabaseFiles<Store>;
  /** One database serves every dataset in memory, since each database costs a thread. */
  readonly #memory = new Shared<Store>();

  constructor(driver: Driver) {
    this.#driver = driver;
    this.#files = new DatabaseFiles(driver === 'libsql' ? 'libSQL' : 'SQLite', (file) => Store.inFile(driver, file));
  }

  async open(
    { name, mode }: AccelerationTarget,
    { file, busyTimeout }: { file: string; busyTimeout: number },
    context: PluginContext,
  ): Promise<Accelerator> {
    const lease = await (mode === 'memory'
      ? this.#memory.lease(context.engine, '', () => Store.inMemory(this.#driver))
      : this.#files.lease(file, context));
    try {
      await lease.resource.waitForLocks(busyTimeout);
      const restored = await lease.resource.currentCopy(name);
      return new VersionedDataset(name, new SqliteCopies(name, lease, context.engine), restored, context.log);
    } catch (error) {
      await lease.release();
      throw error;
    }
  }
}
