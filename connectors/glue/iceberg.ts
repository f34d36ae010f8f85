import { randomUUID } from 'node:crypto';
import { SpiceError } from '../../src/contracts/errors.ts';
import { type Json, printJson } from '../../src/encoding/exact-json.ts';
import {
  type IcebergSnapshot,
  type Loaded,
  type MetadataSource,
  readMetadata,
  withSnapshot,
} from '../../src/lake/iceberg/metadata.ts';
import type { LakeContext } from '../../src/lake/model.ts';
import { lastName, normalUri } from '../../src/lake/warehouse.ts';
import type { Glue, GlueTable } from './client.ts';

interface Version extends Loaded {
  readonly table: GlueTable;
}

/** Glue holds only the address of a table's current metadata. */
export class GlueIceberg implements MetadataSource<Version> {
  readonly #glue: Glue;
  readonly #name: readonly [database: string, table: string];

  constructor(glue: Glue, database: string, table: string) {
    this.#glue = glue;
    this.#name = [database, table];
  }

  async load(known: Version | undefined, context: LakeContext): Promise<Version> {
    const table = await this.#glue.table(...this.#name, context.signal);
    const location = table.Parameters?.metadata_location;
    if (!location) throw new SpiceError('source', `The Glue table ${this.#name.join('.')} has no metadata_location.`);
    const metadata = known?.location === location ? known.metadata : await readMetadata(normalUri(location), context);
    return { table, location, metadata };
  }

  async commit(base: Version, snapshot: IcebergSnapshot, context: LakeContext): Promise<boolean> {
    const { putMetadata } = await import('../../src/lake/iceberg/append.ts');
    const number = String((Number.parseInt(lastName(base.location), 10) || 0) + 1).padStart(5, '0');
    const bytes = Buffer.from(printJson(withSnapshot(base, snapshot) as unknown as Json));
    const location = await putMetadata(base.metadata, `${number}-${randomUUID()}.metadata.json`, bytes, context);
    return this.#glue.update(
      base.table,
      { metadata_location: location, previous_metadata_location: base.location },
      context.signal,
    );
  }
}
