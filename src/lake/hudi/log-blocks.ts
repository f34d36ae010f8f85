import { buffer } from 'node:stream/consumers';
import { messageOf, SpiceError } from '../../contracts/errors.ts';
import { StoreError } from '../../contracts/object-store.ts';
import type { DataType, Schema } from '../../contracts/types.ts';
import type { Cell } from '../../encoding/cells.ts';
import { avroType, recordSchema } from '../../files/avro-container.ts';
import { avroReading } from '../../files/formats/avro-types.ts';
import { contentOf } from '../../files/local-file.ts';
import { bigEndianOf } from '../../files/parquet/statistics.ts';
import { type LakeContext, type LogBlock, lacking, type MergeRule } from '../model.ts';
import { BLOCK, blocksIn, Cursor, HEADER, type RawBlock } from './log-file.ts';
import { COMPACT } from './properties.ts';
import type { SliceFile } from './slices.ts';

const AVRO_DELETES = 3;
const WRAPPED_SCALE = 15;

/** A delete's ordering value is in one of these records. */
const WRAPPERS = {
  Boolean: 'boolean',
  Int: 'int',
  Long: 'long',
  Float: 'float',
  Double: 'double',
  Bytes: 'bytes',
  String: 'string',
  Date: 'int',
  Decimal: 'bytes',
  Time: 'long',
  Timestamp: 'long',
};
const DELETES = avroType(
  {
    type: 'array',
    items: recordSchema('Delete', {
      key: ['null', 'string'],
      partition: ['null', 'string'],
      ordering: ['null', ...Object.entries(WRAPPERS).map(([name, value]) => recordSchema(name, { value }))],
    }),
  },
  true,
);

interface Delete {
  readonly key: { readonly string: string } | null;
  readonly ordering: Readonly<Record<string, { readonly value: Cell }>> | null;
}

/** Null for a delete that takes no notice of ordering: one with the default value, or one of another type. */
function orderingOf({ ordering }: Delete, type: DataType): Cell {
  const [wrapper, { value }] = Object.entries(ordering ?? {})[0] ?? ['', { value: null }];
  if (wrapper === 'Int' && value === 0) return null;
  if (wrapper === 'Decimal' && type.kind === 'decimal') {
    const unscaled = bigEndianOf(value as Buffer) as bigint;
    return (unscaled * 10n ** BigInt(type.scale)) / 10n ** BigInt(WRAPPED_SCALE);
  }
  const fitting: Partial<Record<DataType['kind'], string[]>> = {
    boolean: ['Boolean'],
    int: ['bits' in type && type.bits === 64 ? 'Long' : 'Int'],
    float: ['Float', 'Double'],
    utf8: ['String'],
    date: ['Date', 'Int'],
    timestamp: ['Timestamp', 'Long'],
  };
  return fitting[type.kind]?.includes(wrapper) ? value : null;
}

/** Decodes one table's log blocks. */
export class LogReader {
  readonly #root: string;
  /** By the text of the schema, so that its blocks share one `Schema`. */
  readonly #decoders = new Map<string, { schema: Schema; decode(bytes: Buffer): Cell[] }>();

  constructor(root: string) {
    this.#root = root;
  }

  /** The blocks of a slice's logs that `isVisible` instants wrote and no rollback took back, in order. */
  async blocks(
    files: readonly SliceFile[],
    isVisible: (time: string) => boolean,
    rule: MergeRule,
    context: LakeContext,
  ): Promise<LogBlock[]> {
    let kept: (RawBlock & { readonly uri: string })[] = [];
    const blaming = <Result>(uri: string, work: () => Result): Result => {
      try {
        return work();
      } catch (error) {
        throw error instanceof SpiceError ? error : new StoreError(uri, `${messageOf(error)}.`, error);
      }
    };
    for (const { object } of files) {
      const bytes = await buffer(
        contentOf(object, undefined, object.localPath ? { ...context, copies: undefined } : context),
      );
      for (const block of blaming(object.key, () => [...blocksIn(bytes)])) {
        const { type, header } = block;
        if (type === BLOCK.command)
          kept = kept.filter((each) => each.header.get(HEADER.instant) !== header.get(HEADER.target));
        // A block that compacts others says nothing that they do not.
        else if (
          isVisible(header.get(HEADER.instant) ?? '9') &&
          !header.has(HEADER.compacted) &&
          type !== BLOCK.changes
        )
          kept.push({ ...block, uri: object.key });
      }
    }
    // A task that was retried may have left a torn block beside the whole one.
    const whole = kept.filter(({ content }) => content);
    const torn = kept.find(
      ({ header }) => !whole.some((each) => each.header.get(HEADER.instant) === header.get(HEADER.instant)),
    );
    if (torn)
      throw new StoreError(
        torn.uri,
        `the block of the committed instant ${torn.header.get(HEADER.instant)} is cut short.`,
      );
    return whole.map((block) => blaming(block.uri, () => this.#decode(block, rule)));
  }

  #decode({ type, header, content }: RawBlock, { ordering }: MergeRule): LogBlock {
    if (header.get(HEADER.partial) === 'true') throw lacking(this.#root, 'partial updates', COMPACT);
    if (type === BLOCK.parquet) return { kind: 'parquet', bytes: content as Buffer };
    if (type !== BLOCK.avro && type !== BLOCK.deletes)
      throw lacking(this.#root, type === BLOCK.hfile ? 'HFile log blocks' : `log blocks of the type ${type}`, COMPACT);
    const cursor = new Cursor(content as Buffer);
    const version = cursor.int();
    if (type === BLOCK.avro) {
      const { schema, decode } = this.#decoderOf(header.get(HEADER.schema) ?? '');
      const rows: Cell[][] = [];
      for (let left = cursor.int(); left > 0; left--) rows.push(decode(cursor.take(cursor.int())));
      return { kind: 'rows', schema, rows };
    }
    if (version !== AVRO_DELETES) throw lacking(this.#root, 'delete blocks in Kryo', COMPACT);
    if (ordering.length > 1) throw lacking(this.#root, 'deletes with several ordering fields', COMPACT);
    const deletes: Delete[] = DELETES.fromBuffer(cursor.take(cursor.int()));
    return {
      kind: 'deletes',
      rows: deletes.map((each) => [each.key?.string ?? null, ...ordering.map(({ type }) => orderingOf(each, type))]),
    };
  }

  #decoderOf(text: string) {
    let decoder = this.#decoders.get(text);
    if (!decoder) {
      const written = JSON.parse(text);
      const avro = avroType(written, true);
      const { type, read } = avroReading(written);
      if (type.kind !== 'struct') throw new Error("a block's records are not rows");
      decoder = { schema: type.fields, decode: (bytes) => read(avro.fromBuffer(bytes) as never) as Cell[] };
      this.#decoders.set(text, decoder);
    }
    return decoder;
  }
}
