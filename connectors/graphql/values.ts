import { SpiceError } from '../../src/contracts/errors.ts';
import { arrowTypeName, type DataType } from '../../src/contracts/types.ts';
import { isObject, type Json, memberOf, numberText, type Path, printJson } from '../../src/encoding/exact-json.ts';
import { fitsFloat, fitsInteger } from '../../src/files/formats/json-observe.ts';

const SAMPLE_MORE =
  'The schema is fixed when the dataset is opened: restart to apply a change, with schema_infer_max_records ' +
  'raised if this row lies beyond the sample.';

const LONE_SURROGATE = /\p{Surrogate}/u;

const rowError = (row: number, problem: string): SpiceError => new SpiceError('source', `Row ${row} has ${problem}`);

type Encoder = (value: Json, row: number) => string;

/** Undefined when the value does not fit. */
function valueEncoder(type: DataType, path: Path): (value: Json, row: number) => string | undefined {
  switch (type.kind) {
    case 'boolean':
      return (value) => (typeof value === 'boolean' ? String(value) : undefined);
    case 'int':
      return (value) => {
        const text = numberText(value)?.replace(/\.0+$/, '');
        return text !== undefined && fitsInteger(text) ? text : undefined;
      };
    case 'float':
      return (value) => {
        const text = numberText(value);
        return text !== undefined && fitsFloat(text) ? text : undefined;
      };
    case 'list': {
      const item = encoderOf(type.item, path);
      return (value, row) => (Array.isArray(value) ? `[${value.map((each) => item(each, row)).join(',')}]` : undefined);
    }
    case 'struct': {
      const names = new Set(type.fields.map(({ name }) => name));
      const members = type.fields.map(({ name, type }) => {
        const key = JSON.stringify(name);
        const encode = encoderOf(type, [...path, name]);
        return (object: Json, row: number) => `${key}:${encode(memberOf(object, name) ?? null, row)}`;
      });
      return (value, row) => {
        if (!isObject(value)) return undefined;
        const added = Object.keys(value).find((key) => !names.has(key) && value[key] !== null);
        if (added === undefined) return `{${members.map((member) => member(value, row)).join(',')}}`;
        const field = [...path, added].join('.');
        throw rowError(row, `the field '${field}', which is not in the dataset's schema. ${SAMPLE_MORE}`);
      };
    }
    default:
      return (value, row) => {
        const text = numberText(value) ?? (typeof value === 'string' ? value : printJson(value));
        if (!LONE_SURROGATE.test(text)) return JSON.stringify(text);
        throw rowError(row, `text in the field '${path.join('.')}' that is not valid Unicode (half a surrogate pair).`);
      };
  }
}

/** Writes values as JSON of exactly `type`, which leaves the engine's lenient reader nothing to convert. */
export function encoderOf(type: DataType, path: Path = []): Encoder {
  const encode = valueEncoder(type, path);
  return (value, row) => {
    const json = value === null ? 'null' : encode(value, row);
    if (json !== undefined) return json;
    const field = `the field '${path.join('.')}', which is ${arrowTypeName(type)}`;
    throw rowError(row, `a value that does not fit ${field}. ${SAMPLE_MORE}`);
  };
}
