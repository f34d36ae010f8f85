import type { DatasetSource, PluginContext } from '../contracts/connector.ts';
import type { ObjectInfo } from '../contracts/object-store.ts';
import { fullScan, type ParquetFile, type Parts, type Scan, type ScanRequest, type Table } from '../contracts/table.ts';
import { emptyRelation } from '../sql/relations.ts';
import { checkUnchanged, inspectFiles, onSteadyFiles } from './attempts.ts';
import type { CheckedFile, FileContext, FileRelation } from './file-format.ts';
import { endsInMidLine, headOf } from './file-head.ts';
import { openFileSet, received } from './file-set.ts';
import type { ParquetLayout } from './formats/parquet.ts';
import type { FileLocation } from './listing.ts';
import type { fileParams } from './params.ts';
import type { CachedStore } from './remote/copies.ts';
import { explainReads } from './remote/explain.ts';
import { checkFileParams } from './settings.ts';

export interface FilePlace {
  /** Finds what `from` or `schema_source_path` names. Both must be in one store. */
  locate(uri: string): FileLocation;
  readonly remote?: CachedStore;
}

/** Opens a file, or a folder of files, in any store. Each scan lists the files again. */
export async function openFileTable(
  { locate, remote }: FilePlace,
  source: DatasetSource<typeof fileParams>,
  { engine, log }: PluginContext,
  openSignal: AbortSignal,
): Promise<Table> {
  const { params } = source;
  checkFileParams(params);
  const location = locate(source.from);
  const model = params.schema_source_path ? locate(params.schema_source_path) : undefined;
  const setting = { store: location.store, engine, params, remote };
  const files = await inspectFiles(setting, openSignal, (context) =>
    openFileSet({ location, model }, source, log, context),
  );
  const { schema, estimatedRows } = files;
  // Relative, so that a project that is moved does not load its files again.
  const partKey = (key: string): string => key.slice(location.key.length);

  const cachedColumns = new Set<string>();
  const isCached = ({ columns }: ScanRequest): boolean => columns.every((column) => cachedColumns.has(column));

  async function relationOf(
    request: ScanRequest,
    context: FileContext,
    only?: readonly ObjectInfo[],
  ): Promise<FileRelation> {
    const listed = only ?? (await files.list(context));
    const objects = files.prune(await received(listed, context), request);
    if (objects.length === 0) return { sql: emptyRelation(schema) };
    const verify = () => checkUnchanged(objects, location.store, context.signal);
    const read = await files.scan(objects, request, context).catch((error) => Promise.reject(error).finally(verify));
    const relation = remote ? read : engine.watch(read, verify);
    return only || objects.length < listed.length ? { ...relation, isWhole: false } : relation;
  }

  /** The files as they are now, but for a local one that is growing: `append` reads just the bytes that it has noted. */
  async function versionsOf(chosen: readonly ObjectInfo[], isRetry: boolean, context: FileContext) {
    const mayKeep = !isRetry && !remote;
    const kept = new Map(chosen.map((object) => [object.key, mayKeep && !object.localPath ? object : undefined]));
    if (![...kept.values()].includes(undefined)) return chosen;
    return (await files.list(context)).flatMap((object) =>
      kept.has(object.key) ? (kept.get(object.key) ?? object) : [],
    );
  }

  async function scan(request: ScanRequest, signal: AbortSignal, only?: readonly ObjectInfo[]): Promise<Scan> {
    let attempts = 0;
    const outcome = await onSteadyFiles(setting, { signal, keepsCopies: true }, async (context) =>
      relationOf(request, context, only && (await versionsOf(only, ++attempts > 1, context))),
    );
    for (const column of request.columns) {
      if (outcome.bytesRead > 0) cachedColumns.delete(column);
      else if (outcome.result.isWhole) cachedColumns.add(column);
    }
    const release = () => {
      outcome.result.release?.();
      outcome.release();
    };
    return {
      kind: 'relation',
      sql: outcome.result.sql,
      release,
      ...(remote && { bytesRead: () => outcome.bytesRead }),
    };
  }

  const explain = (request: ScanRequest, signal: AbortSignal) =>
    inspectFiles(setting, signal, (context) => explainReads(location.label, files, request, context));

  const parts: Parts = {
    list: (signal) =>
      inspectFiles(setting, signal, async (context) => {
        const objects = await files.list(context);
        const known = objects.some(({ version }) => !version) ? await received(objects, context) : objects;
        const byKey = new Map(known.map((object) => [partKey(object.key), object]));
        const isDelimited = files.format === 'csv' || files.format === 'tsv';
        const isText = isDelimited || files.format === 'json';
        const head = (key: string, signal: AbortSignal): Promise<Buffer> =>
          inspectFiles(setting, signal, (context) => headOf(byKey.get(key) as ObjectInfo, isText, context));
        return {
          endsInMidLine: isDelimited
            ? (key, signal) =>
                inspectFiles(setting, signal, (context) => endsInMidLine(byKey.get(key) as ObjectInfo, context))
            : undefined,
          // A lone remote file has no other name, and may come only whole.
          head: remote && byKey.has('') ? undefined : head,
          parts: known.map((object) => ({
            ...object,
            key: partKey(object.key),
            get constants() {
              return files.constantsOf(object);
            },
          })),
          only(keys) {
            const chosen = known.filter(({ key }) => keys.has(partKey(key)));
            return { schema, scan: (request, signal) => scan(request, signal, chosen) };
          },
        };
      }),
  };

  const parquetFiles = async (signal: AbortSignal): Promise<ParquetFile[] | string> =>
    files.format !== 'parquet'
      ? `is in ${files.format} files, and only Parquet is sure to be read alike`
      : inspectFiles(setting, signal, async (context) => {
          const checked = await files.prepare(
            await received(await files.list(context), context),
            fullScan(schema),
            context,
          );
          const isConverted = ({ layout, constants }: CheckedFile<unknown>): boolean =>
            (layout as ParquetLayout).some(({ sql, isWidened }) => sql !== undefined || isWidened) ||
            constants.slice(schema.length - files.reader.schema.length).some((key) => key !== null);
          if (checked.files.some(isConverted)) return 'has columns that are converted as they are read';
          return checked.files.map(({ object, layout }) => ({
            location: object.localPath ?? object.location,
            stored: new Map((layout as ParquetLayout).map(({ name, storedName }) => [name, storedName])),
            constants: files.constantsOf(object),
          }));
        });

  return {
    schema,
    scan,
    statistics: { estimatedRows, ...(remote && { isCached }) },
    refresh: { parts: { ...parts, parquetFiles } },
    explain: remote && explain,
  };
}
