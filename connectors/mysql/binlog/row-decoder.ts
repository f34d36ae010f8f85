import type { FollowOptions } from '../../../src/contracts/feed.ts';
import type { Field, Schema } from '../../../src/contracts/types.ts';
import type { TableColumn } from '../catalog.ts';
import type { Ancestor } from './ancestors.ts';
import type { ChangeRows, ColumnReader } from './change-rows.ts';
import { type Definition, placeIn, quotedName, sameName } from './definition.ts';
import type { RowsEvent, TableMap } from './events.ts';
import { agree, type Image, imagesOf, type Storage, storagesOf } from './images.ts';
import type { Name } from './statements.ts';
import { printerFor } from './values.ts';

/** A dataset's columns, and the tables whose rows give them. */
export interface Shape {
  readonly schema: Schema;
  readonly definition: Definition;
  readonly ancestors: ReadonlyMap<string, Ancestor>;
  readonly timeZone: string;
  readonly zeroIsNull: boolean;
}

type Readers = readonly (ColumnReader | undefined)[];

/** How the rows of one table in the log are read. */
interface Plan {
  readonly map: TableMap;
  readonly storages: readonly Storage[];
  /** Set for the followed table itself. */
  readonly own: { readonly row: Readers; readonly key: Readers; readonly keyPlaces: readonly number[] } | undefined;
  /** For each foreign key whose deletes are repeated, the readers of the child's columns from the parent's row. */
  readonly cascades: readonly Readers[];
}

/** Reads the logged rows of a followed table and of its ancestors as changes to the dataset. */
export class RowDecoder {
  readonly #shape: Shape;
  readonly #key: readonly string[];
  /** The copy has only some rows or columns, so it may lack those that a cascade is matched with. */
  readonly #isPartial: boolean;
  readonly #keyOf: (name: Name) => string;
  readonly #plans = new Map<string, Plan>();

  constructor(shape: Shape, { primaryKey, fillsFromSource }: FollowOptions, keyOf: (name: Name) => string) {
    this.#shape = shape;
    this.#key = shape.definition.key ?? primaryKey;
    this.#isPartial = fillsFromSource;
    this.#keyOf = keyOf;
  }

  /** Why the event cannot be repeated on the copy. */
  obstacleIn(event: RowsEvent): string | undefined {
    const { map, kind, isWhole } = event;
    const isOwn = this.#keyOf(map) === this.#keyOf(this.#shape.definition);
    const ancestor =
      event.skipsForeignKeys || kind === 'insert' ? undefined : this.#shape.ancestors.get(this.#keyOf(map));
    const matters =
      ancestor &&
      (kind === 'delete' ? ancestor.deleteReloads || ancestor.repeated.length > 0 : ancestor.updateReloads.size > 0);
    if (!isOwn && !matters) return undefined;
    if (!isWhole) return 'a session logged only parts of its rows';
    const cascades =
      matters && (kind === 'delete' ? ancestor.deleteReloads || this.#isPartial : this.#changesKey(event, ancestor));
    return cascades ? `a change to ${map.table} may have cascaded into it, which the log does not show` : undefined;
  }

  hasRowsIn({ map, kind, skipsForeignKeys }: RowsEvent): boolean {
    if (this.#keyOf(map) === this.#keyOf(this.#shape.definition)) return true;
    return (
      kind === 'delete' && !skipsForeignKeys && Boolean(this.#shape.ancestors.get(this.#keyOf(map))?.repeated.length)
    );
  }

  decode(event: RowsEvent, rows: ChangeRows): void {
    const { storages, own, cascades } = this.#planFor(event.map);
    const bytes = event.images;
    for (const { before, after } of imagesOf(event, storages)) {
      if (!own) {
        for (const readers of cascades) rows.add('cascade', readers, bytes, before);
        continue;
      }
      const leaves = before && !(after && agree(bytes, before, after, own.keyPlaces));
      if (leaves) rows.add('delete', own.key, bytes, before);
      if (after) rows.add(leaves ? 'move' : 'upsert', own.row, bytes, after);
    }
  }

  #changesKey(event: RowsEvent, { definition, updateReloads }: Ancestor): boolean {
    const places = Array.from(updateReloads, (name) => placeIn(definition, name));
    try {
      for (const { before, after } of imagesOf(event, storagesOf(event.map))) {
        if (!agree(event.images, before as Image, after as Image, places)) return true;
      }
      return false;
    } catch {
      // A parent that cannot be read must not stop the other tables of the stream.
      return true;
    }
  }

  #planFor(map: TableMap): Plan {
    const name = this.#keyOf(map);
    const known = this.#plans.get(name);
    if (known?.map.types.equals(map.types) && known.map.metadata.equals(map.metadata)) return known;
    const { schema, definition, ancestors, timeZone, zeroIsNull } = this.#shape;
    const storages = storagesOf(map);
    const ancestor = ancestors.get(name);

    function reader(from: Definition, columnName: string | undefined, field: Field): ColumnReader | undefined {
      if (columnName === undefined) return undefined;
      const at = placeIn(from, columnName);
      const setting = { column: from.columns[at] as TableColumn, field, table: quotedName(from), timeZone, zeroIsNull };
      return { at, print: printerFor(setting, storages[at] as Storage) };
    }

    const ownReaders = (): Plan['own'] => {
      const row = schema.map((field) => reader(definition, field.name, field));
      const key = schema.map((field, at) =>
        this.#key.some((each) => sameName(each, field.name)) ? row[at] : undefined,
      );
      return { row, key, keyPlaces: key.flatMap((each) => each?.at ?? []) };
    };
    const cascades = (ancestor?.repeated ?? []).map(({ columns, parentColumns }) =>
      schema.map((field) => {
        const source = parentColumns[columns.findIndex((each) => sameName(each, field.name))];
        return reader((ancestor as Ancestor).definition, source, field);
      }),
    );
    const plan = { map, storages, own: name === this.#keyOf(definition) ? ownReaders() : undefined, cascades };
    this.#plans.set(name, plan);
    return plan;
  }
}
