import type { Chunking, EmbeddedColumn, SearchConfig, TextColumn } from './config.ts';
import { placeOf, withOrigin, writtenAt } from './places.ts';
import type { Problems } from './problems.ts';
import { quoteValue } from './scalars.ts';
import { type Acceleration, accelerationShape, type datasetShape, type viewShape } from './schema/data.ts';
import type { ValueOf } from './shape.ts';

type Dataset = ValueOf<typeof datasetShape>;
type Searched = ValueOf<typeof viewShape> | Dataset;
type WrittenChunking = NonNullable<Dataset['embeddings']>[number]['chunking'];

const DEFAULT_CHUNK_TOKENS = 512;
const DEFAULT_ELEMENTS = 32;

function toChunking(written: WrittenChunking, problems: Problems): Chunking | undefined {
  if (!written) return undefined;
  if (!written.enabled) {
    for (const key of ['target_chunk_size', 'overlap_size', 'trim_whitespace']) {
      const at = writtenAt(written, key);
      if (at) problems.warn(at, `'${key}' has no effect without 'enabled: true'.`);
    }
    return undefined;
  }
  const size = written.target_chunk_size || DEFAULT_CHUNK_TOKENS;
  const overlap = written.overlap_size;
  if (overlap < size) return { size, overlap, trims: written.trim_whitespace };
  return problems.error(
    placeOf(written, 'overlap_size'),
    `'overlap_size' must be below 'target_chunk_size' (${size}).`,
  );
}

function embeddedColumns(table: Searched, problems: Problems): EmbeddedColumn[] {
  const underColumns = (table.columns ?? []).flatMap(({ name = '', embeddings = [] }) =>
    embeddings.map((each) => ({
      column: name,
      rowId: each.row_id,
      model: each.from,
      vectorSize: each.vector_size,
      chunking: toChunking(each.chunking, problems),
      aggregation: each.aggregation,
      maxElements: each.max_elements_per_row,
    })),
  );
  const listed = (('embeddings' in table && table.embeddings) || []).map((each) => ({
    column: each.column ?? '',
    rowId: each.column_pk,
    model: each.use,
    vectorSize: undefined,
    chunking: toChunking(each.chunking, problems),
    aggregation: 'max' as const,
    maxElements: DEFAULT_ELEMENTS,
  }));
  return [...underColumns, ...listed];
}

function textColumns(table: Searched, problems: Problems): TextColumn[] {
  if ('full_text_search' in table && table.full_text_search?.enabled === false) {
    if (table.columns?.some((each) => each.full_text_search?.enabled))
      problems.warn(placeOf(table, 'full_text_search'), "'full_text_search' is off, so no column gets a text index.");
    return [];
  }
  return (table.columns ?? []).flatMap(({ name = '', full_text_search: index }) => {
    if (!index?.enabled) return [];
    const directory = index.index_directory;
    const store = writtenAt(index, 'index_store') ? index.index_store : directory === undefined ? undefined : 'file';
    if (store === 'memory' && directory !== undefined)
      problems.warn(placeOf(index, 'index_directory'), "'index_directory' has no effect with 'index_store: memory'.");
    return { column: name, rowId: index.row_id, store, directory };
  });
}

/** Undefined unless some column is searched. */
export function toSearchConfig(table: Searched, problems: Problems): SearchConfig | undefined {
  const texts = textColumns(table, problems);
  const vectors = embeddedColumns(table, problems);
  for (const [what, columns] of Object.entries({ 'text indexes': texts, embeddings: vectors })) {
    const names = columns.map(({ column }) => column.toLowerCase());
    const twice = names.find((name, at) => names.indexOf(name) !== at);
    if (twice !== undefined)
      problems.error(placeOf(table, 'columns'), `The column ${quoteValue(twice)} has two ${what}. Keep one.`);
  }
  for (const [key, columns] of Object.entries({ vectors, full_text_search: texts })) {
    const at = writtenAt(table, key);
    if (at && columns.length === 0 && Reflect.get(table, key)?.enabled)
      problems.warn(at, `'${key}' has no effect until one of the 'columns' asks for it.`);
  }
  return texts.length + vectors.length > 0 ? { texts, vectors, exact: table.vectors?.enabled === false } : undefined;
}

/** Indexes are kept with a copy of the rows, so a table that has none is given one. */
export function holdingIndexes(table: Searched, problems: Problems): Acceleration {
  const { acceleration } = table;
  const at = placeOf(table, 'acceleration', 'refresh_mode');
  if (acceleration?.enabled) {
    if (acceleration.refresh_mode === 'caching')
      problems.error(at, 'A dataset in caching mode cannot be searched. Use another refresh_mode.');
    return acceleration;
  }
  const fix = "To refresh it, set 'acceleration'.";
  problems.warn(at, `Search needs a copy of the rows, so ${table.name} is loaded into memory once. ${fix}`);
  return withOrigin(accelerationShape.parse({}), at, new Map());
}
