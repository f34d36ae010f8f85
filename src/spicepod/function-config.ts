import { resolve } from 'node:path';
import { messageOf } from '../contracts/errors.ts';
import { type DataType, type Schema, UTF8 } from '../contracts/types.ts';
import { typeOfArrowName } from '../sql/type-names.ts';
import type { FunctionConfig } from './config.ts';
import { isFile, type ProjectFiles } from './files.ts';
import { locator, placeOf } from './places.ts';
import type { Place, Problems } from './problems.ts';
import type { functionShape } from './schema/spicepod.ts';
import type { ValueOf } from './shape.ts';

/** `directory` is the folder of the spicepod that declares the function. */
export function toFunctionConfig(
  written: ValueOf<typeof functionShape>,
  directory: string,
  files: ProjectFiles,
  problems: Problems,
): FunctionConfig | undefined {
  const { name = '', from, kind, signature, body: inline, body_ref: file } = written;
  if (!written.enabled || !signature) return undefined;
  if (from !== 'sql')
    return problems.error(
      placeOf(written, 'from'),
      "Only 'from: sql' is supported. Write other functions in TypeScript, through the library.",
    );
  if ((inline === undefined) === (file === undefined))
    return problems.error(placeOf(written), "A function needs either 'body' or 'body_ref'.");
  const path = resolve(directory, file ?? '');
  const pathAt = placeOf(written, 'body_ref');
  if (inline === undefined && !isFile(path))
    return problems.error(pathAt, `'body_ref' names no file: ${files.nameOf(path)}`);
  const body = inline ?? files.text(path, pathAt);

  function typeOf(text: unknown, at: Place): DataType {
    try {
      return typeOfArrowName(String(text));
    } catch (error) {
      problems.error(at, messageOf(error));
      return UTF8;
    }
  }
  const fieldsOf = (list: readonly unknown[], at: Place): Schema =>
    list.map((field) => {
      const { name: column, type, ...rest } = Object(field);
      if (column === undefined || Object.keys(rest).length > 0)
        problems.error(at, "Each column has a 'name' and a 'type', and nothing else.");
      return { name: String(column), type: typeOf(type, at) };
    });

  const { args = [], returns } = signature;
  const at = placeOf(written, 'signature', 'returns');
  if (body === undefined) return undefined;
  if (Array.isArray(returns) !== (kind === 'table')) {
    return problems.error(
      at,
      "'returns' is one type for a scalar function, and a list of columns under 'kind: table'.",
    );
  }
  const common = {
    name: name.toLowerCase(),
    description: written.description,
    parameters: fieldsOf(args, placeOf(written, 'signature', 'args')),
    volatility: written.volatility,
    volatile: written.volatility !== 'immutable',
    body,
    locate: locator(written),
  };
  return Array.isArray(returns)
    ? { ...common, kind: 'table', returns: fieldsOf(returns, at) }
    : { ...common, kind: 'scalar', returns: typeOf(returns, at) };
}

/** The definitions that stored rows may depend on: all of them, if any of these queries names one. */
export function functionsBehind(
  queries: readonly (string | undefined)[],
  functions: readonly FunctionConfig[],
): unknown[] | undefined {
  const words = new Set(queries.flatMap((sql) => sql?.toLowerCase().split(/\W+/) ?? []));
  if (!functions.some(({ name }) => words.has(name))) return undefined;
  return functions.map(({ name, parameters, returns, body }) => [name, parameters, returns, body]);
}
