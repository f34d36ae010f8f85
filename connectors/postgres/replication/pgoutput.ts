import type pg from 'pg';
import type { LogEvent } from '../../../src/drivers/replication/log.ts';
import { quoteIdentifier, quoteString } from '../../../src/sql/quote.ts';
import { formatLsn } from './lsn.ts';
import { WalStream } from './wal-stream.ts';

const [KEEPALIVE, BEGIN, COMMIT, RELATION, INSERT, UPDATE, DELETE, TRUNCATE] = Buffer.from('kBCRIUDT');
/** XLogData starts with its type, two positions and a time. */
const SENT_AT = 17;
const PAYLOAD = 25;
const OPERATIONS = new Map<number | undefined, Change['operation']>([
  [INSERT, 'insert'],
  [UPDATE, 'update'],
  [DELETE, 'delete'],
]);

/** A table as the log describes it at some point. */
export interface Relation {
  readonly sendsWholeRows: boolean;
  readonly columns: readonly {
    readonly name: string;
    readonly typeId: number;
    readonly modifier: number;
    readonly isIdentity: boolean;
  }[];
}

export type Change =
  | { readonly operation: 'truncate' }
  | {
      readonly operation: 'insert' | 'update' | 'delete';
      readonly relation: Relation;
      /** The old row, the new row or both, each after a letter that says which. */
      readonly tuples: Buffer;
      readonly transaction: number;
      /** Set on the first change that the connection sends from each partition. */
      readonly partition: number | undefined;
    };

export interface ReaderOptions {
  readonly slot: string;
  readonly from: bigint;
  readonly publications: readonly string[];
  wake(): void;
}

/** Reads version 1 of the pgoutput protocol, with binary values. */
export class Pgoutput {
  readonly stream: WalStream;
  readonly #relations = new Map<number, Relation>();
  #truncated: number[] = [];
  #transaction: number | undefined;
  /** A partition is described straight before its first change, which carries the id of its root. */
  #justDescribed: number | undefined;

  constructor(client: pg.Client, { slot, from, publications, wake }: ReaderOptions) {
    const names = quoteString(publications.map(quoteIdentifier).join(','));
    const options = `proto_version '1', publication_names ${names}, binary 'true'`;
    this.stream = new WalStream(
      client,
      `START_REPLICATION SLOT "${slot}" LOGICAL ${formatLsn(from)} (${options})`,
      wake,
    );
  }

  next(): LogEvent<Change> | undefined {
    for (;;) {
      const table = this.#truncated.pop();
      if (table !== undefined) return { kind: 'change', table, change: { operation: 'truncate' }, bytes: 0 };
      if (!this.stream.advance()) return undefined;
      const event = this.#read(this.stream);
      if (event) return event;
    }
  }

  #read({ bytes, start, end }: WalStream): LogEvent<Change> | undefined {
    if (bytes[start] === KEEPALIVE) {
      this.stream.received = bytes.readBigUInt64BE(start + 1);
      return this.#transaction === undefined ? { kind: 'end', position: this.stream.received } : undefined;
    }
    const type = bytes[start + PAYLOAD];
    const at = start + PAYLOAD + 1;
    const described = this.#justDescribed;
    this.#justDescribed = undefined;
    const operation = OPERATIONS.get(type);
    if (operation) {
      const table = bytes.readUInt32BE(at);
      // A copy, since a change that waits for a loading table must not keep the other tables' bytes.
      const tuples = Buffer.from(bytes.subarray(at + 4, end));
      const relation = this.#relations.get(table) as Relation;
      const partition = described === table ? undefined : described;
      const change = { operation, relation, tuples, transaction: this.#transaction as number, partition };
      return { kind: 'change', table, change, bytes: tuples.length };
    }
    if (type === BEGIN) {
      const id = bytes.readUInt32BE(at + 16);
      const age = Number(bytes.readBigInt64BE(start + SENT_AT) - bytes.readBigInt64BE(at + 8)) / 1000;
      this.#transaction = id;
      return { kind: 'begin', transaction: { position: bytes.readBigUInt64BE(at), id, age } };
    }
    if (type === COMMIT) {
      this.#transaction = undefined;
      return { kind: 'end', position: bytes.readBigUInt64BE(at + 9) };
    }
    if (type === RELATION) this.#describe(bytes, at);
    else if (type === TRUNCATE)
      this.#truncated = Array.from({ length: bytes.readInt32BE(at) }, (_, n) => bytes.readUInt32BE(at + 5 + 4 * n));
    return undefined;
  }

  /** After the id and the schema's and the table's name come the replica identity and the columns. */
  #describe(bytes: Buffer, start: number): void {
    const identityAt = bytes.indexOf(0, bytes.indexOf(0, start + 4) + 1) + 1;
    let at = identityAt + 3;
    const columns = Array.from({ length: bytes.readInt16BE(identityAt + 1) }, () => {
      const isIdentity = bytes[at] === 1;
      const end = bytes.indexOf(0, at + 1);
      const name = bytes.toString('utf8', at + 1, end);
      at = end + 9;
      return { name, isIdentity, typeId: bytes.readUInt32BE(end + 1), modifier: bytes.readInt32BE(end + 5) };
    });
    this.#justDescribed = bytes.readUInt32BE(start);
    const sendsWholeRows = bytes.toString('latin1', identityAt, identityAt + 1) === 'f';
    this.#relations.set(this.#justDescribed, { sendsWholeRows, columns });
  }
}
