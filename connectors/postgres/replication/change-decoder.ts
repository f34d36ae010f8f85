import type { Batch } from '../../../src/contracts/batch.ts';
import { changeSchema, SchemaChanged } from '../../../src/contracts/feed.ts';
import type { Schema } from '../../../src/contracts/types.ts';
import { decodePage, type FormatOf, UNTYPED } from '../../../src/drivers/postgres/decode.ts';
import { ChangeRows, differIn, fillFrom, readTuple, type Tuple } from './change-rows.ts';
import type { DescribedColumn } from './description.ts';
import type { Change, Relation } from './pgoutput.ts';

const [NEW_ROW] = Buffer.from('N');

export interface DecoderSetting {
  readonly name: string;
  readonly schema: Schema;
  /** For each field. One that is not sent is undefined, and is read from the table after each change. */
  readonly sent: readonly (DescribedColumn | undefined)[];
  readonly key: readonly string[];
  readonly keyIsDeferrable: boolean;
  /** The log describes a partitioned table with the identity of its root, which no change follows. */
  readonly isPartitioned: boolean;
  readonly formatOf: FormatOf;
}

/** Where a relation's tuples hold the dataset's columns. */
interface Layout {
  readonly places: readonly number[];
  readonly keyPlaces: readonly number[];
  readonly old: Tuple;
  readonly row: Tuple;
}

/** Turns one table's changes into rows of `changeSchema`. Columns that the dataset does not have are passed over. */
export class ChangeDecoder {
  /** The ids of transactions that left values out. The reader empties it. */
  readonly incomplete = new Set<number>();
  readonly #setting: DecoderSetting;
  readonly #schema: Schema;
  readonly #rows: ChangeRows;
  readonly #layouts = new WeakMap<Relation, Layout>();

  constructor(setting: DecoderSetting) {
    this.#setting = setting;
    this.#schema = changeSchema(setting.schema);
    this.#rows = new ChangeRows(setting.sent.map((column) => column?.typeId ?? UNTYPED));
  }

  decode(changes: readonly Change[]): Batch {
    const rows = this.#rows;
    const { keyIsDeferrable, formatOf } = this.#setting;
    for (const change of changes) {
      if (change.operation === 'truncate') {
        rows.addTruncate();
        continue;
      }
      const { tuples, relation } = change;
      const { places, keyPlaces, old, row } = this.#layouts.get(relation) ?? this.#layOut(relation);
      const hasOld = tuples[0] !== NEW_ROW;
      const next = hasOld ? readTuple(tuples, 1, old) : 0;
      if (change.operation === 'delete') {
        rows.add('delete', tuples, old, places);
        continue;
      }
      readTuple(tuples, next + 1, row);
      if (hasOld) fillFrom(old, row);
      const replaces = hasOld && (keyIsDeferrable || differIn(tuples, keyPlaces, old, row));
      if (replaces) rows.add('delete', tuples, old, places);
      const isWhole = rows.add(replaces && !keyIsDeferrable ? 'move' : 'upsert', tuples, row, places);
      if (!isWhole) this.incomplete.add(change.transaction);
    }
    return decodePage(rows.take(), this.#schema, formatOf);
  }

  #layOut(relation: Relation): Layout {
    const { name, sent, key, keyIsDeferrable, isPartitioned } = this.#setting;
    const { columns } = relation;
    const placeOf = (wanted: string): number => columns.findIndex((column) => column.name === wanted);
    const altered = (): SchemaChanged => new SchemaChanged(`The table ${name} has been altered.`);
    let last = -1;
    const places = sent.map((column) => {
      if (!column) return -1;
      const place = placeOf(column.name);
      const { typeId, modifier } = columns[place] ?? {};
      // Columns keep their order, unless names have been swapped.
      if (typeId !== column.typeId || modifier !== column.modifier || place < last) throw altered();
      last = place;
      return place;
    });
    const keyPlaces = key.map(placeOf);
    const hasIdentity = keyIsDeferrable ? relation.sendsWholeRows : keyPlaces.every((at) => columns[at]?.isIdentity);
    if (!hasIdentity && !isPartitioned) throw altered();
    const layout = { places, keyPlaces, old: new Int32Array(columns.length), row: new Int32Array(columns.length) };
    this.#layouts.set(relation, layout);
    return layout;
  }
}
