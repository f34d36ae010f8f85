import type { TableFormat } from '../../src/lake/model.ts';

/** Each format's reader of a table's latest snapshot, by the table's folder. */
export const FORMATS = {
  delta: async (root: string): Promise<TableFormat> =>
    new (await import('../../src/lake/delta/delta.ts')).DeltaTable(root),
  hudi: async (root: string): Promise<TableFormat> => new (await import('../../src/lake/hudi/hudi.ts')).HudiTable(root),
  async iceberg(root: string): Promise<TableFormat> {
    const { IcebergTable } = await import('../../src/lake/iceberg/iceberg.ts');
    const { TableAtPath } = await import('../../src/lake/iceberg/by-path.ts');
    return new IcebergTable(new TableAtPath(root, undefined));
  },
};
