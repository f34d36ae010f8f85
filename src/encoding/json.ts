import type { ResultEncoder, ResultFormat } from '../contracts/format.ts';
import { arrowTypeName, type DataType, type Field, type Schema } from '../contracts/types.ts';
import { bySchema } from './by-schema.ts';
import { childFields } from './layout.ts';
import { jsonRowPrinter } from './print/json-rows.ts';
import { type Label, labelOf } from './print/page.ts';

const OPEN_ARRAY = labelOf('[');
const CLOSE_ARRAY = Buffer.from(']');
const EMPTY_ARRAY = Buffer.from('[]');

function rowsEncoder(schema: Schema, opening: Label, closing: (rows: number) => Uint8Array): ResultEncoder {
  const print = jsonRowPrinter(schema, opening);
  let rows = 0;
  return {
    push(batch) {
      rows += batch.length;
      return print(batch);
    },
    laterRows: {
      style: 'json',
      count(more) {
        rows += more;
      },
    },
    finish: () => [closing(rows)],
  };
}

/** An array of row objects on one line. */
export const jsonFormat: ResultFormat = {
  name: 'json',
  framed: false,
  createEncoder: (schema) => rowsEncoder(schema, OPEN_ARRAY, (rows) => (rows ? CLOSE_ARRAY : EMPTY_ARRAY)),
};

const UNIT_NAMES = {
  second: 'Second',
  millisecond: 'Millisecond',
  microsecond: 'Microsecond',
  nanosecond: 'Nanosecond',
};

const fieldJson = ({ name, type }: Field, nullable = true, dataType = typeJson(type)): object => ({
  name,
  data_type: dataType,
  nullable,
  dict_id: 0,
  dict_is_ordered: false,
  metadata: {},
});

/** The type as Arrow's Rust library serialises it. */
function typeJson(type: DataType): unknown {
  const [child] = childFields(type) as [Field];
  switch (type.kind) {
    case 'decimal':
      return { [type.precision > 38 ? 'Decimal256' : 'Decimal128']: [type.precision, type.scale] };
    case 'time':
      return { Time64: UNIT_NAMES[type.unit] };
    case 'timestamp':
      return { Timestamp: [UNIT_NAMES[type.unit], type.zoned ? (type.zone ?? 'UTC') : null] };
    case 'interval':
      return { Interval: 'MonthDayNano' };
    case 'list':
      return { List: fieldJson(child) };
    case 'fixedList':
      return { FixedSizeList: [fieldJson(child), type.size] };
    case 'struct':
      return { Struct: type.fields.map((field) => fieldJson(field)) };
    case 'map': {
      const entry = { Struct: childFields(child.type).map((field, index) => fieldJson(field, index > 0)) };
      return { Map: [fieldJson(child, false, entry), false] };
    }
    case 'union':
      return { Union: [type.members.map((member, typeId) => [typeId, fieldJson(member)]), 'Sparse'] };
    default:
      return arrowTypeName(type);
  }
}

const envelopeOpening = bySchema((schema) =>
  labelOf(`{"schema":{"fields":${JSON.stringify(schema.map((field) => fieldJson(field)))}},"data":[`),
);

/** `application/vnd.spiceai.sql.v1+json`: the rows with their schema and count. As in Spice, no rows means no schema. */
export const envelopeFormat: ResultFormat = {
  name: 'envelope',
  framed: false,
  createEncoder: (schema) =>
    rowsEncoder(schema, envelopeOpening(schema), (rows) =>
      Buffer.from(rows ? `],"row_count":${rows}}` : '{"schema":{},"data":[],"row_count":0}'),
    ),
};
