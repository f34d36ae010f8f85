import { renameSync } from 'node:fs';
import { Index, MetricKind, ScalarKind } from 'usearch';
import type { Batch, Column } from '../../contracts/batch.ts';
import { SpiceError } from '../../contracts/errors.ts';
import { childOf, offsetsOf, viewOf } from '../../encoding/layout.ts';
import { fingerprint } from '../../files/durable.ts';
import { DocumentIndex, type Hit, type Received } from './documents.ts';

const GRAPH = {
  metric: MetricKind.Cos,
  quantization: ScalarKind.F32,
  connectivity: 24,
  expansion_add: 128,
  expansion_search: 96,
  multi: false,
};
/** A vector's key is its document's id, and below it its place among that document's vectors. */
const PLACE_BITS = 20n;
/** The share of a graph that may change before it is saved again. What is missing after a crash is added anew. */
const UNSAVED_SHARE = 0.2;

const keyOf = (id: number, place: number): bigint => (BigInt(id) << PLACE_BITS) | BigInt(place);

/** Nearest neighbours by cosine, in an HNSW graph of usearch. A vector counts only while its document is visible. */
export class GraphIndex extends DocumentIndex {
  /** Undefined for a graph that is not kept. */
  readonly #file: string | undefined;
  #graph: Index | undefined;
  /** Documents of the write that is under way. */
  #added: number[] = [];
  #dropped: number[] = [];
  #unsaved = 0;

  constructor(path: string, persists: boolean) {
    super(path);
    this.#file = persists ? `${path}.hnsw` : undefined;
  }

  /** The library trusts its file, so only one whose checksum is right is read. */
  async load(): Promise<this> {
    const saved = this.reader.prepare<[], string>("SELECT value FROM facts WHERE name = 'graph'").pluck().get();
    const { sha256, dimensions } = JSON.parse(saved ?? '{}');
    if (!this.#file || !saved || sha256 !== (await fingerprint(this.#file).catch(() => undefined))?.sha256) return this;
    this.#graph = new Index({ ...GRAPH, dimensions });
    this.#graph.load(this.#file);
    return this;
  }

  search(query: Float32Array, count: number, withContent: boolean, enough = count): Hit[] {
    const graph = this.#graph;
    const size = graph?.size() ?? 0;
    if (!graph || size === 0) return [];
    for (let asked = count; ; asked *= 4) {
      const { keys, distances } = graph.search(query, Math.min(asked, size), 1);
      const hits = new Map<number, Hit>();
      let least = -Infinity;
      for (const [at, key] of keys.entries()) {
        const id = Number(key >> PLACE_BITS);
        const score = 1 - (distances[at] as number) / 2;
        if (hits.size >= count || score < least) break;
        const found = hits.has(id) ? undefined : this.hitOf(id, score, withContent);
        if (found && hits.set(id, found).size === enough) least = score;
      }
      if (hits.size >= enough || asked >= size) return [...hits.values()];
    }
  }

  override commit(): void {
    super.commit();
    this.#added = [];
  }

  override rollback(): void {
    super.rollback();
    this.#forget(this.#added.splice(0));
    this.#dropped = [];
  }

  override async tidy(): Promise<void> {
    this.#forget(this.#dropped.splice(0));
    if (this.#unsaved > UNSAVED_SHARE * (this.#graph?.size() ?? 0)) await this.#save();
  }

  override async close(): Promise<void> {
    await this.#save().finally(() => super.close());
  }

  /** The fifth column holds each document's vectors, as a list of lists. */
  protected index(documents: readonly Received[], { columns }: Batch): void {
    const lists = columns[4] as Column;
    const ofDocument = offsetsOf(lists);
    const ofVector = offsetsOf(childOf(lists, 0));
    const numbers = viewOf(childOf(childOf(lists, 0), 0), Float32Array);
    const keys: bigint[] = [];
    const vectors: Float32Array[] = [];
    const seen: Set<number> = new Set();
    for (const { id, row, isNew } of documents) {
      if (seen.has(id) || this.#graph?.contains(keyOf(id, 0))) continue;
      seen.add(id);
      if (isNew) this.#added.push(id);
      const first = ofDocument[row] as number;
      for (let at = first; at < (ofDocument[row + 1] as number); at++) {
        keys.push(keyOf(id, at - first));
        vectors.push(numbers.subarray(ofVector[at], ofVector[at + 1]));
      }
    }
    if (!vectors[0]) return;
    this.#graph ??= new Index({ ...GRAPH, dimensions: vectors[0].length });
    const size = this.#graph.dimensions();
    if (vectors.some(({ length }) => length !== size))
      throw new SpiceError('source', `The embeddings do not all have ${size} numbers.`);
    this.#graph.add(BigUint64Array.from(keys), vectors, 0);
    this.#unsaved += keys.length;
  }

  protected dropUnused(): void {
    this.#dropped = this.writer.prepare<[], number>('SELECT id FROM documents WHERE uses <= 0').pluck().all();
  }

  #forget(ids: readonly number[]): void {
    for (const id of ids) for (let place = 0; this.#graph?.remove(keyOf(id, place)); place++) this.#unsaved++;
  }

  async #save(): Promise<void> {
    const graph = this.#graph;
    const file = this.#file;
    if (!graph || !file || this.#unsaved === 0 || this.writer.inTransaction) return;
    graph.save(`${file}.new`);
    this.#unsaved = 0;
    const { sha256 } = await fingerprint(`${file}.new`);
    renameSync(`${file}.new`, file);
    this.writer
      .prepare("INSERT OR REPLACE INTO facts VALUES ('graph', ?)")
      .run(JSON.stringify({ sha256, dimensions: graph.dimensions() }));
  }
}
