import { defineAccelerator } from '../../src/contracts/accelerator.ts';
import { connectionOptions } from '../../src/drivers/postgres/options.ts';
import { connectionParams } from '../../src/drivers/postgres/params.ts';
import { Shared } from '../../src/util/shared.ts';
import { VersionedDataset } from '../common/versioned-dataset.ts';
import { adoptSchema, CatalogEntry } from './catalog.ts';
import { PostgresCopies } from './copies.ts';
import { Server } from './server.ts';
import { inTransaction } from './transaction.ts';

const servers = new Shared<Server>();

/** Tables in a Postgres database, which runs what it can run exactly. They persist in either mode. */
export const postgresAccelerator = defineAccelerator({
  modes: ['memory', 'file'],
  params: connectionParams,
  check: ({ params }, context) => void connectionOptions(params, context),
  async open({ name, params }, context) {
    const options = connectionOptions(params, context);
    const lease = await servers.lease(context.engine, JSON.stringify(options), async () => new Server(options));
    let copies: PostgresCopies | undefined;
    try {
      const schema = await inTransaction(lease.resource.writers, undefined, adoptSchema);
      copies = new PostgresCopies(new CatalogEntry(schema, name), lease, context.engine);
      return new VersionedDataset(name, copies, await copies.open(), context.log);
    } catch (error) {
      await (copies?.close() ?? lease.release());
      throw error;
    }
  },
});
