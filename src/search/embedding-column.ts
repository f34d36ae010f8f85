import { setImmediate as yieldTurn } from 'node:timers/promises';
import { contextOf } from '../ai/call-context.ts';
import type { Embedder } from '../ai/embedder.ts';
import { embeddingName, offsetName } from '../catalog/catalog.ts';
import { batchesOf, type Column } from '../contracts/batch.ts';
import type { TypedRelation } from '../contracts/engine.ts';
import { SpiceError } from '../contracts/errors.ts';
import { scanOf } from '../contracts/table.ts';
import { arrowTypeName, type DataType, type Field, FLOAT32, INT32, type Schema, sameType } from '../contracts/types.ts';
import { fieldFor, findField } from '../datasets/copy/columns.ts';
import type { Embedded, EmbeddedRows } from '../datasets/copy/copy-search.ts';
import { type HeldRows, numbered, ROW, Workspace } from '../datasets/copy/workspace.ts';
import { batchFromRows, type Cell, cellReader } from '../encoding/cells.ts';
import type { EmbeddedColumn } from '../spicepod/config.ts';
import { engineTypeName, quoteIdentifier } from '../sql/quote.ts';
import { columnList, emptyRelation, joinableColumns } from '../sql/relations.ts';
import { shortDigest } from '../util/digest.ts';
import { chunksOf } from './chunking.ts';

/** Texts between two saves of the progress. */
const SLICE = 2048;
const OFFSETS: DataType = { kind: 'list', item: { kind: 'fixedList', item: INT32, size: 2 } };

/** The column that a search setting names. It holds text, or a list of texts. */
export function textField(schema: Schema, column: string, setting: string): Field {
  const field = fieldFor(schema, column, setting);
  if ((field.type.kind === 'list' ? field.type.item : field.type).kind === 'utf8') return field;
  throw new SpiceError(
    'configuration',
    `${setting} needs a column of text, and '${field.name}' is ${arrowTypeName(field.type)}. Cast it in refresh_sql.`,
  );
}

/** The texts to embed for one value. Null stands for a blank one, which no provider takes. */
interface Parts {
  readonly texts: readonly (string | null)[];
  readonly offsets?: readonly Cell[];
}

/** Computes one column's embeddings for the rows that a copy stores. No text that it has a vector for is sent again. */
export class EmbeddingColumn {
  readonly config: EmbeddedColumn;
  readonly embedder: Embedder;
  /** A digest of what decides the vectors. */
  readonly fingerprint: string;
  /** What has been embedded since the last write that succeeded: whole slices, and the start of the next. */
  #made: TypedRelation | undefined;
  readonly #arrived = new Map<string, Float32Array>();

  constructor(config: EmbeddedColumn, embedder: Embedder, modelIdentity: string) {
    const { chunking, maxElements, vectorSize } = config;
    this.config = config;
    this.embedder = embedder;
    this.fingerprint = shortDigest(JSON.stringify([modelIdentity, chunking, maxElements, vectorSize]));
  }

  /** The rows with the column added, unless they bring their own. */
  async add(
    work: Workspace,
    rows: HeldRows,
    reusable: readonly EmbeddedRows[],
  ): Promise<{ rows: HeldRows; embedded: Embedded }> {
    const text = textField(rows.schema, this.config.column, 'embeddings');
    const name = embeddingName(text.name);
    if (findField(rows.schema, name)) return { rows, embedded: {} };
    const fitting = reusable.filter(({ table, embedded }) => {
      const own = findField(table.schema, text.name);
      return (
        embedded[name] === this.fingerprint && own && sameType(own.type, text.type) && findField(table.schema, name)
      );
    });
    const added = await this.#fieldsFor(work, text, fitting[0]?.table.schema);
    const clash = added.find((field) => findField(rows.schema, field.name));
    if (clash)
      throw new SpiceError(
        'configuration',
        `Chunking needs the name '${clash.name}'. Rename that column in refresh_sql.`,
      );
    const schema = [text, ...added];
    const column = quoteIdentifier(text.name);
    const made = await this.#madeTable(work, schema);
    const held = await Promise.all(fitting.map(({ table }) => work.lookUp(table, schema, text, rows)));
    const sources = [made, ...held].map(
      ({ sql }) => `SELECT ${columnList(schema)} FROM ${sql} WHERE ${column} IN (SELECT ${column} FROM ${rows.sql})`,
    );
    const known = `(${sources.join(' UNION ALL ')})`;
    const missing = `SELECT DISTINCT ${column} FROM ${rows.sql} ANTI JOIN ${known} USING (${column}) WHERE ${column} IS NOT NULL`;
    for await (const batch of batchesOf(
      await work.engine.stream(`FROM ${(await work.select(missing, [text])).sql}`, { signal: work.signal }),
    )) {
      const read = cellReader(text.type, batch.columns[0] as Column);
      for (let first = 0; first < batch.length; first += SLICE)
        await this.#embed(
          work,
          Array.from({ length: Math.min(SLICE, batch.length - first) }, (_, at) => read(first + at)),
          made,
        );
    }
    const vectors = `SELECT DISTINCT ON (${column}) ${column}, ${joinableColumns(added)} FROM ${known} WHERE ${quoteIdentifier(name)} IS NOT NULL`;
    const list = added.map((field) => {
      const quoted = quoteIdentifier(field.name);
      return `CAST(k.${quoted} AS ${engineTypeName(field.type)}) AS ${quoted}`;
    });
    const joined = `${numbered(rows)} AS r LEFT JOIN (${vectors}) AS k ON r.${column} = k.${column}`;
    return {
      rows: await work.select(
        `SELECT ${columnList(rows.schema, 'r')}, ${list.join(', ')} FROM ${joined} ORDER BY ${ROW}`,
        [...rows.schema, ...added],
      ),
      embedded: Object.fromEntries(added.map((field) => [field.name, this.fingerprint])),
    };
  }

  /** For when the vectors are stored with their rows, or never will be. */
  forget(): void {
    this.#made?.release?.();
    this.#made = undefined;
  }

  async #fieldsFor(work: Workspace, text: Field, stored: Schema | undefined): Promise<Schema> {
    const { chunking, vectorSize } = this.config;
    const name = embeddingName(text.name);
    if (chunking && text.type.kind === 'list')
      throw new SpiceError(
        'configuration',
        `'${text.name}' is a list, whose items are not chunked. Remove its 'chunking'.`,
      );
    const offsets = chunking ? [{ name: offsetName(text.name), type: OFFSETS }] : [];
    const known = stored && findField(stored, name);
    if (known) return [known, ...offsets];
    const vector: DataType = {
      kind: 'fixedList',
      item: FLOAT32,
      size: vectorSize ?? (await this.embedder.size(contextOf(work.signal))),
    };
    return [
      { name, type: chunking || text.type.kind === 'list' ? { kind: 'list', item: vector } : vector },
      ...offsets,
    ];
  }

  async #madeTable({ engine }: Workspace, schema: Schema): Promise<TypedRelation> {
    if (JSON.stringify(this.#made?.schema) !== JSON.stringify(schema)) this.forget();
    this.#made ??= { ...(await engine.materialise(`FROM ${emptyRelation(schema)}`)), schema };
    return this.#made;
  }

  async #partsOf(values: readonly Cell[]): Promise<Parts[]> {
    const { chunking, maxElements } = this.config;
    const unlessBlank = (text: Cell): string | null => (typeof text === 'string' && text.trim() !== '' ? text : null);
    if (!chunking) return values.map((value) => ({ texts: [value].flat().slice(0, maxElements).map(unlessBlank) }));
    const count = await this.embedder.tokenCounter();
    const parts = [] as Parts[];
    for (const value of values) {
      const chunks = chunksOf(value as string, chunking, count);
      parts.push({ texts: chunks.map(({ text }) => text), offsets: chunks.map(({ start, end }) => [start, end]) });
      await yieldTurn();
    }
    return parts;
  }

  async #embed(work: Workspace, values: readonly Cell[], made: TypedRelation): Promise<void> {
    const arrived = this.#arrived;
    const { type } = made.schema[1] as Field;
    const parts = await this.#partsOf(values);
    const wanted = parts
      .flatMap(({ texts }) => texts)
      .filter((text): text is string => text !== null && !arrived.has(text));
    await this.embedder.embed(wanted, contextOf(work.signal), {
      onVector: (text, vector) => arrived.set(text, vector),
    });
    const { size } = (type.kind === 'list' ? type.item : type) as DataType & { size: number };
    const [{ length } = { length: size }] = arrived.values();
    if (length !== size) {
      const problem = `Model ${this.embedder.name} gives vectors of ${length} numbers, and '${this.config.column}' holds ${size}.`;
      throw new SpiceError('configuration', `${problem} Set 'vector_size: ${length}'.`);
    }
    const rows = parts.map(({ texts, offsets }, at) => {
      const vectors = texts.map((text) => (text === null ? null : (arrived.get(text) as unknown as Cell)));
      return [values[at] as Cell, type.kind === 'list' ? vectors : (vectors[0] ?? null), offsets ?? null];
    });
    const scan = scanOf([batchFromRows(made.schema, rows)]);
    await Workspace.lend(work.engine, work.signal, async (slice) =>
      work.engine.run(`INSERT INTO ${made.sql} FROM ${(await slice.receive(scan, made.schema)).sql}`),
    );
    arrived.clear();
  }
}
