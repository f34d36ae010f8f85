import type { DatasetSource, PluginContext } from '../../src/contracts/connector.ts';
import type { ParamSpecs } from '../../src/contracts/params.ts';
import type { Table } from '../../src/contracts/table.ts';
import { fileParams } from '../../src/files/params.ts';
import { FORMATS } from './formats.ts';
import { openTable, type Storage } from './warehouse.ts';

/** A table that the `file` or `s3` connector is pointed at with `file_format`. */
export async function openInFolder(
  format: keyof typeof FORMATS,
  root: string,
  { name, params, metadata }: DatasetSource<typeof fileParams>,
  storage: Omit<Storage, 'name'>,
  context: PluginContext,
  signal: AbortSignal,
): Promise<Table> {
  const ignored = Object.entries<ParamSpecs[string]>(fileParams)
    .filter(
      ([param, spec]) =>
        param !== 'file_format' && String(params[param as keyof typeof params]) !== String(spec.default),
    )
    .map(([param]) => param);
  for (const setting of [...ignored, ...Object.keys(metadata).filter((key) => metadata[key] === 'enabled')])
    context.log.warn(`Dataset ${name}: ${setting} has no effect on a ${format} table.`);
  return openTable(await FORMATS[format](root), root, { name, ...storage }, context, signal);
}
