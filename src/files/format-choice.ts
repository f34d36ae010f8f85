import { SpiceError } from '../contracts/errors.ts';
import type { ObjectInfo } from '../contracts/object-store.ts';
import { didYouMean } from '../util/suggest.ts';
import type { OpenReader } from './file-format.ts';
import type { Listing } from './listing.ts';
import type { FileParams } from './params.ts';

export interface FileFormat {
  readonly name: string;
  /** Each is also a spelling of `file_format`. */
  readonly extensions: readonly string[];
  /** Each file is one row. */
  readonly isDocument?: boolean;
  load(): Promise<OpenReader>;
}

const document = (name: string, kind: 'text' | 'pdf' | 'docx', ...others: string[]): FileFormat => ({
  name,
  extensions: [name, ...others],
  isDocument: true,
  load: async () => (await import('./formats/documents.ts')).documentOpener(kind),
});

const FORMATS: readonly FileFormat[] = [
  {
    name: 'parquet',
    extensions: ['parquet', 'parq', 'pq', 'pqt'],
    load: async () => (await import('./formats/parquet.ts')).openParquet,
  },
  { name: 'csv', extensions: ['csv'], load: async () => (await import('./formats/csv/reader.ts')).csvOpener('csv') },
  {
    name: 'tsv',
    extensions: ['tsv', 'tab'],
    load: async () => (await import('./formats/csv/reader.ts')).csvOpener('tsv'),
  },
  {
    name: 'json',
    extensions: ['json', 'jsonl', 'ndjson', 'ldjson'],
    load: async () => (await import('./formats/json.ts')).openJson,
  },
  {
    name: 'arrow',
    extensions: ['arrow', 'arrows', 'feather', 'ipc'],
    load: async () => (await import('./formats/arrow.ts')).openArrow,
  },
  { name: 'avro', extensions: ['avro'], load: async () => (await import('./formats/avro.ts')).openAvro },
  {
    name: 'xlsx',
    extensions: ['xlsx', 'xlsm'],
    load: async () => (await import('./formats/xlsx/reader.ts')).openWorkbooks,
  },
  document('md', 'text', 'markdown'),
  document('txt', 'text', 'text'),
  document('pdf', 'pdf'),
  document('docx', 'docx'),
];

const UNSUPPORTED = new Set('vortex orc xls doc soda socrata pptx'.split(' '));
const CHOICES = 'parquet, csv, tsv, json, jsonl, arrow, avro, xlsx, md, txt, pdf or docx';

const withoutCompression = (name: string): string =>
  name.toLowerCase().replace(/\.(gz|gzip|zst|zstd|bz2|xz|snappy|lz4|br|brotli)$/, '');
const extensionOf = (name: string): string => /\.([^./]+)$/.exec(withoutCompression(name))?.[1] ?? '';
const formatNamed = (name: string): FileFormat | undefined => FORMATS.find((each) => each.extensions.includes(name));
const wantedEnding = ({ file_extension }: FileParams): string | undefined =>
  file_extension ? file_extension.toLowerCase().replace(/^\.?/, '.') : undefined;

const unsupported = (name: string): SpiceError =>
  new SpiceError(
    'configuration',
    `The file format '${name}' is not supported. Convert the data, or set file_format if it is really ${CHOICES}.`,
  );

export const tableFormatOf = ({ file_format }: FileParams) =>
  (['delta', 'iceberg', 'hudi'] as const).find((name) => name === file_format?.toLowerCase());

/** The format that the parameters name, if they name one. */
export function declaredFormat(params: FileParams): FileFormat | undefined {
  const name = params.file_format?.toLowerCase();
  if (name === undefined || name === 'auto') return formatNamed(extensionOf(wantedEnding(params) ?? ''));
  const format = formatNamed(name);
  if (format) return format;
  if (UNSUPPORTED.has(name)) throw unsupported(name);
  if (tableFormatOf(params)) {
    throw new SpiceError('configuration', `A ${name} table is a folder, so it needs a file: or s3:// address.`);
  }
  const hint = didYouMean(
    name,
    FORMATS.flatMap((each) => each.extensions),
  );
  throw new SpiceError('configuration', `Unknown file_format '${name}'. Use ${CHOICES}.${hint}`);
}

/** The one format that the names of the files point to. */
export function detectFormat(label: string, listing: Listing): FileFormat {
  if (listing.hasDeltaLog)
    throw new SpiceError('configuration', `'${label}' is a Delta table. Set 'file_format: delta'.`);
  const extensions = [...new Set(listing.objects.map((object) => extensionOf(object.key)))];
  const found = [...new Set(extensions.flatMap((extension) => formatNamed(extension) ?? []))];
  // A README beside the data is not part of it.
  const formats = found.every(({ isDocument }) => isDocument) ? found : found.filter(({ isDocument }) => !isDocument);
  if (formats[0] && formats.length === 1) return formats[0];
  // More files may yet arrive in a folder, so only a single file's failure is final.
  const kind = listing.isFolder ? 'source' : 'configuration';
  if (formats.length > 1) {
    const names = formats.map((format) => format.name).join(' and ');
    throw new SpiceError(kind, `'${label}' holds ${names} files. Set file_format to the one to read.`);
  }
  const refused = extensions.find((extension) => UNSUPPORTED.has(extension));
  if (refused) throw new SpiceError(kind, unsupported(refused).message);
  throw new SpiceError(kind, `Cannot tell the format of '${label}' from its name. Set file_format to ${CHOICES}.`);
}

/** The files of a folder that may hold data and are not read, unless `file_extension` made the choice. */
export function filesLeftOut(
  listing: Listing,
  taken: readonly ObjectInfo[],
  format: FileFormat,
  params: FileParams,
): ObjectInfo[] {
  const underscored = listing.underscored.filter(({ key }) => format.extensions.includes(extensionOf(key)));
  if (params.file_extension || taken.length === listing.objects.length) return underscored;
  const read = new Set(taken);
  const mayHoldData = (object: ObjectInfo): boolean =>
    !read.has(object) && object.size > 0 && !formatNamed(extensionOf(object.key))?.isDocument;
  return [...listing.objects.filter(mayHoldData), ...underscored];
}

/** The files of a listing that belong to the dataset. Throws when there are none. */
export function filesOfFormat(
  label: string,
  listing: Listing,
  format: FileFormat,
  params: FileParams,
): readonly ObjectInfo[] {
  if (!listing.isFolder || params.file_extension === '*') return listing.objects;
  const ending = wantedEnding(params);
  const objects = listing.objects.filter(({ key: name }) =>
    ending
      ? name.toLowerCase().endsWith(ending) || withoutCompression(name).endsWith(ending)
      : format.extensions.includes(extensionOf(name)),
  );
  if (objects.length > 0) return objects;
  throw new SpiceError(
    'source',
    `No ${ending ?? `.${format.name}`} file found in '${label}'. Put one there, or set file_extension to the files' ending.`,
  );
}
