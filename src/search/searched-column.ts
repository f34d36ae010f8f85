/* The SQL that reads a searched column, for one schema. */

import { embeddingName, offsetName } from '../catalog/catalog.ts';
import { SpiceError } from '../contracts/errors.ts';
import { arrowTypeName, type DataType, type Field, type Schema } from '../contracts/types.ts';
import { fieldFor, findField } from '../datasets/copy/columns.ts';
import type { EmbeddedColumn, SearchedColumn } from '../spicepod/config.ts';
import { quoteIdentifier, quoteString } from '../sql/quote.ts';
import { textField } from './embedding-column.ts';

/** Up to here, comparing each row with every value costs less than reading its other columns. */
const FEW_SEEKS = 64;

const isPlain = ({ type }: Field): boolean => type.kind === 'int' || type.kind === 'utf8';
const named = ({ name }: Field): string => quoteIdentifier(name);

/** How many lists lie around a type's floats. */
const depthOf = (type: DataType): number =>
  'item' in type ? 1 + depthOf(type.item) : type.kind === 'float' ? 0 : Number.NaN;

export class ColumnSql {
  readonly text: Field;
  readonly key: Schema;
  /** The key column that a scan finds a row by. Without one it goes by the length of the text. */
  readonly seekField: Field | undefined;
  readonly seek: string;
  /** Whether an index holds the key and the text just as a client is shown them. */
  readonly holdsContent: boolean;

  constructor(
    schema: Schema,
    { column, rowId }: SearchedColumn,
    primaryKey: readonly string[],
    setting = 'full_text_search',
  ) {
    this.text = textField(schema, column, setting);
    this.key = (rowId ?? primaryKey).map((name) => fieldFor(schema, name, 'row_id'));
    this.seekField = this.key.find(isPlain);
    this.seek = this.seekField ? named(this.seekField) : `strlen(${named(this.text)}::VARCHAR)`;
    this.holdsContent = this.key.every(isPlain) && this.text.type.kind === 'utf8';
  }

  /** Those that its SQL reads. */
  get fields(): Schema {
    return [...new Set([...this.key, this.text])];
  }

  /** Whether a match is some part of the column's value. */
  get matchesPart(): boolean {
    return false;
  }

  /** The rows that are indexed. */
  get condition(): string {
    return `${named(this.text)} IS NOT NULL`;
  }

  /** The rows with one of these values of `seek`. The engine tests `contains` inside its scan, and `IN` only after it. */
  sought(seeks: readonly string[]): string {
    const values = (this.seekField?.type.kind === 'utf8' ? seeks.map(quoteString) : seeks).join(', ') || 'NULL';
    return seeks.length <= FEW_SEEKS ? `list_contains([${values}], ${this.seek})` : `${this.seek} IN (${values})`;
  }

  get digest(): string {
    return `md5(concat_ws(chr(0), ${[this.seek, this.#keyJson, ...this.content].join(', ')}))`;
  }

  /** The columns that an index is given. */
  get document(): string {
    return `${this.digest}, ${this.seek}::VARCHAR, ${this.#keyJson}, ${this.body}`;
  }

  protected get content(): string[] {
    return [`${named(this.text)}::VARCHAR`];
  }

  get body(): string {
    return this.text.type.kind === 'list' ? `array_to_string(${named(this.text)}, chr(10))` : named(this.text);
  }

  get #keyJson(): string {
    const members = this.key.map((field) => `${named(field)} := ${named(field)}`);
    return members.length > 0 ? `to_json(struct_pack(${members.join(', ')}))::VARCHAR` : 'NULL::VARCHAR';
  }
}

export class VectorColumnSql extends ColumnSql {
  readonly #embedding: Field;
  readonly #offsets: Field | undefined;
  readonly #aggregation: EmbeddedColumn['aggregation'];

  constructor(schema: Schema, config: EmbeddedColumn, primaryKey: readonly string[]) {
    super(schema, config, primaryKey, 'embeddings');
    const { name } = this.text;
    this.#embedding = fieldFor(schema, embeddingName(name), 'embeddings');
    this.#offsets = findField(schema, offsetName(name));
    this.#aggregation = config.aggregation;
    if ([1, 2].includes(depthOf(this.#embedding.type))) return;
    const found = `The column '${this.#embedding.name}' is ${arrowTypeName(this.#embedding.type)}, not a list of floats.`;
    throw new SpiceError('configuration', `${found} Cast it, or rename it, in refresh_sql.`);
  }

  override get fields(): Schema {
    return [...super.fields, this.#embedding, ...(this.#offsets ? [this.#offsets] : [])];
  }

  override get matchesPart(): boolean {
    return depthOf(this.#embedding.type) === 2;
  }

  /** A graph finds the rows with the nearest vector, which are not those with the best mean or sum. */
  get suitsGraph(): boolean {
    return !this.matchesPart || this.#aggregation === 'max';
  }

  /** Undefined where only the values tell. */
  get size(): number | undefined {
    const { type } = this.#embedding;
    const vector = this.matchesPart && 'item' in type ? type.item : type;
    return vector.kind === 'fixedList' ? vector.size : undefined;
  }

  override get condition(): string {
    return `${named(this.#embedding)} IS NOT NULL`;
  }

  override get document(): string {
    const all = this.matchesPart ? `${named(this.#embedding)}::FLOAT[][]` : `[${named(this.#embedding)}::FLOAT[]]`;
    return `${super.document}, list_filter(${all}, lambda v: v IS NOT NULL)`;
  }

  override get body(): string {
    return this.matchesPart ? 'NULL::VARCHAR' : super.body;
  }

  protected override get content(): string[] {
    return [...super.content, `hash(${named(this.#embedding)})`];
  }

  /** For each of a row's vectors, its likeness to the query: from 0 for the opposite to 1 for the same direction. */
  similarity(query: Float32Array): string {
    const column = named(this.#embedding);
    const literal = `'[${query.join(',')}]'`;
    const [kind, type] = this.size ? ['array', `FLOAT[${this.size}]`] : ['list', 'FLOAT[]'];
    const likeness = (vector: string): string =>
      `(1 + ${kind}_cosine_similarity(${vector}::${type}, ${literal}::${type})::DOUBLE) / 2`;
    return this.matchesPart ? `list_transform(${column}, lambda v: ${likeness('v')})` : likeness(column);
  }

  /** `similarity` is the name of a column that holds it. */
  score(similarity: string): string {
    return this.matchesPart
      ? `list_${{ max: 'max', mean: 'avg', sum: 'sum' }[this.#aggregation]}(${similarity})`
      : similarity;
  }

  match(similarity: string): string {
    const text = named(this.text);
    const best = `list_position(${similarity}, list_max(${similarity}))`;
    if (this.matchesPart && this.text.type.kind === 'list') return `${text}[${best}]`;
    if (!this.matchesPart || !this.#offsets) return super.body;
    const span = `${named(this.#offsets)}[${best}]`;
    return `substring(${text}, ${span}[1] + 1, ${span}[2] - ${span}[1])`;
  }
}
