import type { DatasetSource, PluginContext } from '../../contracts/connector.ts';
import { SpiceError } from '../../contracts/errors.ts';
import type { ObjectStore } from '../../contracts/object-store.ts';
import type { Table } from '../../contracts/table.ts';
import { percentDecoded } from '../file-columns.ts';
import { tableFormatOf } from '../format-choice.ts';
import type { remoteFileParams } from '../params.ts';
import { openRemoteTable } from './remote-table.ts';

export interface Uri {
  readonly user: string | undefined;
  readonly host: string;
  readonly port: number | undefined;
  /** Without its first slash. */
  readonly path: string;
}

/** Reads `scheme://[user@]host[:port]/path`. Unlike in a URL, `?` and `#` are part of the path. */
export function parseUri(uri: string, example: string): Uri {
  const [, user, host, port, path = ''] =
    /^[\w.]+:(?:\/\/)?(?:([^@/:]+)@)?(\[[\da-f:]+\]|[\w.$-]+)(?::(\d{1,5}))?(?:\/(.*))?$/is.exec(uri) ?? [];
  const decoded = percentDecoded(path);
  if (!host || /\p{Cc}/u.test(decoded))
    throw new SpiceError('configuration', `'from' must look like ${example}. A password goes under 'params'.`);
  return { user: user && percentDecoded(user), host, port: port ? Number(port) : undefined, path: decoded };
}

/** Opens the files that `from` names in a store. `keyOf` reads a URI, and `root` is what a key follows in one. */
export function openAtUri(
  { store, root, keyOf }: { store: ObjectStore; root: string; keyOf(uri: string): string },
  source: DatasetSource<typeof remoteFileParams>,
  context: PluginContext,
  signal: AbortSignal,
): Promise<Table> {
  const format = tableFormatOf(source.params);
  if (format) throw new SpiceError('configuration', `A ${format} table is read only from a local folder or S3.`);
  return openRemoteTable(
    store,
    (uri) => ({ store, key: keyOf(uri), label: root + keyOf(uri) }),
    source,
    context,
    signal,
  );
}
