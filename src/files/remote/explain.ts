import type { ScanRequest } from '../../contracts/table.ts';
import { engineWhere } from '../../sql/print/engine-filter.ts';
import type { FileContext, FileRead } from '../file-format.ts';
import type { FileSet } from '../file-set.ts';
import { between, merged, rangeText, totalLength } from './ranges.ts';

const MAX_FILES = 20;
const MAX_RANGES = 12;

const firstOf = (items: readonly string[], count: number): readonly string[] =>
  items.length > count ? [...items.slice(0, count), `and ${items.length - count} more`] : items;

function readText({ object, ranges, extent }: FileRead): string {
  const spans = firstOf(merged(ranges).map(rangeText), MAX_RANGES).join(', ');
  const bytes = spans ? `bytes ${spans} (${totalLength(ranges)} of ${object.size})` : 'its footer only';
  return `${object.location}: ${extent ? `${extent}, ` : ''}${bytes}`;
}

/** The byte ranges that a scan needs, whether or not the cache has them. */
export async function explainReads(
  label: string,
  files: FileSet,
  request: ScanRequest,
  context: FileContext,
): Promise<string> {
  const listed = await files.list(context);
  if (listed.some((object) => object.body)) return `${label}: all of it, as the server offers no byte ranges`;
  const objects = files.prune(listed, request);
  const reads =
    (await files.reader.reads?.(await files.prepare(objects, request, context), context)) ??
    objects.map((object) => ({ object, ranges: [between(0, object.size)] }));
  const summary = `${label}: ${reads.length} of ${listed.length} files, columns [${request.columns.join(', ')}]`;
  const filters = engineWhere(request.filters).trim();
  // The filters come last, since a list of join keys may be cut off.
  return [summary, ...firstOf(reads.map(readText), MAX_FILES), ...(filters ? [filters] : [])].join('\n  ');
}
