/* The datasets of a setup request, as those of a spicepod. */
import { messageOf } from '../../contracts/errors.ts';
import { schemaOfArrowNames } from '../../sql/type-names.ts';
import { CODES, RpcError } from './json-rpc.ts';

const MAX_DEPTH = 16;

function plain(name: unknown): string {
  if (typeof name === 'string' && /^[A-Za-z_]\w{0,127}$/.test(name)) return name;
  throw new Error('a name may hold only letters, digits and underscores.');
}

/** arrow-rs writes a type as its name, or as an object of one member with its arguments. */
function typeText(type: unknown, depth: number): string {
  if (depth > MAX_DEPTH) throw new Error(`a type is nested more than ${MAX_DEPTH} deep.`);
  if (type === null) return 'None';
  if (typeof type !== 'object') return String(type).replace(/[^\w+:/-]/g, '?');
  if (Array.isArray(type)) return type.map((part) => typeText(part, depth + 1)).join(', ');
  if ('data_type' in type) return typeText(type.data_type, depth + 1);
  const [name = '', parts] = Object.entries(type)[0] ?? [];
  if (name === 'FixedSizeList') return `${name}(${typeText([parts?.[1], parts?.[0]], depth)})`;
  return `${plain(name)}(${name === 'Struct' ? fieldsText(parts, depth + 1) : typeText(parts, depth + 1)})`;
}

function fieldsText(fields: unknown, depth: number): string {
  if (!Array.isArray(fields) || fields.length === 0) throw new Error("a schema needs a list of 'fields'.");
  return fields.map((field) => `${plain(field?.name)} ${typeText(field.data_type, depth)}`).join(', ');
}

function datasetOf(name: string, definition: unknown): object {
  const { schema, primary_key_columns: key, time_column: time } = Object(definition);
  const columns = fieldsText(schema?.fields, 0);
  const names = schemaOfArrowNames(columns).map((field) => field.name);
  const absent = [key ?? [], time ?? []].flat().find((column) => !names.includes(column));
  if (absent !== undefined) throw new Error(`its schema has no column ${JSON.stringify(absent).slice(0, 130)}.`);
  return {
    name: plain(name),
    from: `memory:${name}`,
    access: 'read_write',
    params: { memory_columns: columns, ...(key?.length && { memory_primary_key: [key].flat().join() }) },
  };
}

export function datasetsOf(datasets: unknown): object[] {
  if (typeof datasets !== 'object' || datasets === null || Array.isArray(datasets))
    throw new RpcError(CODES.params, "'datasets' must map each table's name to its definition.");
  return Object.entries(datasets).map(([name, definition]) => {
    try {
      return datasetOf(name, definition);
    } catch (error) {
      throw new RpcError(CODES.params, `The dataset '${name.slice(0, 130)}' is not valid: ${messageOf(error)}`);
    }
  });
}
