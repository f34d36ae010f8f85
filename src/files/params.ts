import type { ParamSpecs, ParamValues } from '../contracts/params.ts';

const SKIP_ROWS = {
  description: 'How many rows lie above the header. Detected when omitted.',
  type: 'integer',
} as const;
const DECIMAL_SEPARATOR = {
  description: 'The decimal mark. The other one then groups thousands.',
  type: ['.', ','],
} as const;
const DATE_ORDER = {
  description: 'Whether 01/02/2024 puts the day or the month first.',
  type: ['dmy', 'mdy'],
} as const;

const HAS_HEADER = {
  description:
    'Whether the first row names the columns. When omitted it does, and one that looks like data is an error.',
  type: 'boolean',
} as const;
const QUOTE = {
  description: 'The character around a quoted value, or none. A double quote when omitted.',
  type: 'string',
} as const;
const COMMENT = { description: 'Lines that start with this character are skipped.', type: 'string' } as const;
const NULL_VALUES = {
  description: 'What stands for no value, with commas between, such as NA,-.',
  type: 'string',
} as const;
const STRIP_SYMBOLS = {
  description: 'Reads $5, 5% and (5) as the numbers 5, 5 and -5.',
  type: 'boolean',
} as const;

/** The parameters of every connector that reads files. */
export const fileParams = {
  file_format: {
    description:
      'parquet, csv, tsv, json, jsonl, arrow, avro, xlsx, md, txt, pdf or docx; or delta, iceberg or hudi for a table. Taken from the file extension when omitted.',
    type: 'string',
  },
  file_extension: {
    description: 'In a folder, read only the files whose names end with this, or all for *.',
    type: 'string',
  },
  file_compression_type: {
    description: 'The compression of CSV, TSV, JSON and Arrow files. Detected when omitted.',
    type: ['gzip', 'zstd', 'bzip2', 'xz', 'uncompressed'],
  },
  file_encoding: {
    description: 'Of text without a byte-order mark, such as windows-1252. UTF-8 when omitted.',
    type: 'string',
  },
  hive_partitioning_enabled: {
    description: 'Adds a text column for each level of folders named key=value.',
    type: 'boolean',
    default: 'false',
  },
  schema_infer_max_records: {
    description: 'How many CSV, TSV or JSON records decide the column types.',
    type: 'integer',
    default: '20000',
    aliases: ['csv_schema_infer_max_records', 'tsv_schema_infer_max_records'],
  },
  csv_has_header: HAS_HEADER,
  csv_delimiter: { description: 'The character between values. A comma when omitted.', type: 'string' },
  csv_quote: QUOTE,
  csv_comment: COMMENT,
  csv_null_values: NULL_VALUES,
  csv_strip_symbols: STRIP_SYMBOLS,
  csv_escape: { description: 'The character before a quote inside a quoted value.', type: 'string' },
  tsv_has_header: HAS_HEADER,
  tsv_delimiter: { description: 'The character between values. A tab when omitted.', type: 'string' },
  tsv_quote: QUOTE,
  tsv_comment: COMMENT,
  tsv_null_values: NULL_VALUES,
  tsv_strip_symbols: STRIP_SYMBOLS,
  tsv_escape: { description: 'The character before a quote inside a quoted value.', type: 'string' },
  csv_skip_rows: SKIP_ROWS,
  csv_decimal_separator: DECIMAL_SEPARATOR,
  csv_date_order: DATE_ORDER,
  tsv_skip_rows: SKIP_ROWS,
  tsv_decimal_separator: DECIMAL_SEPARATOR,
  tsv_date_order: DATE_ORDER,
  xlsx_skip_rows: SKIP_ROWS,
  xlsx_decimal_separator: DECIMAL_SEPARATOR,
  xlsx_date_order: DATE_ORDER,
  xlsx_has_header: HAS_HEADER,
  xlsx_null_values: NULL_VALUES,
  xlsx_strip_symbols: STRIP_SYMBOLS,
  xlsx_sheet: { description: "The sheet's name, or its number from 1. Needed when several hold data.", type: 'string' },
  json_format: {
    description: 'How records are laid out: in one array, one a line, or as objects that span lines.',
    type: ['auto', 'json', 'array', 'object', 'jsonl', 'ndjson', 'ldjson'],
    default: 'auto',
  },
  json_pointer: {
    description: 'An RFC 6901 pointer to the records in each JSON document, such as /data/items.',
    type: 'string',
    aliases: ['json_path'],
  },
  flatten_json: {
    description: 'Turns the members of nested objects into columns named parent.child.',
    type: 'boolean',
    default: 'false',
  },
  schema_source_path: {
    description: 'Another file or folder, written like `from`, to take the schema from.',
    type: 'string',
  },
} as const satisfies ParamSpecs;

/** Those of every connector whose files are on another machine. */
export const remoteFileParams = {
  ...fileParams,
  client_timeout: { description: 'The longest that the server may stay silent.', type: 'duration', default: '30s' },
  max_retries: {
    description: 'How often a request is repeated after a passing failure.',
    type: 'integer',
    default: '3',
  },
  range_cache_size: {
    description: 'The disk space for bytes kept between queries. Datasets that give the same size share it.',
    type: 'size',
    default: '2GiB',
  },
} as const satisfies ParamSpecs;

export type FileParams = ParamValues<typeof fileParams>;

/** The parameters that were given a value of their own but belong to another format. */
export function paramsOfOtherFormats(params: FileParams, format: string): string[] {
  const specs: ParamSpecs = fileParams;
  return Object.entries(params).flatMap(([name, value]) => {
    const owner = /csv|tsv|xlsx|json/.exec(name)?.[0];
    const changed = name in specs && value !== undefined && String(value) !== specs[name]?.default;
    const isForText = name === 'file_encoding' && !/^(csv|tsv|json|md|txt)$/.test(format);
    return (isForText || (owner && owner !== format)) && changed ? [name] : [];
  });
}
