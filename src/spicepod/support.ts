import { NOT_BUILT, type NotBuilt } from './not-built.ts';
import { writtenAt } from './places.ts';
import type { Problems } from './problems.ts';
import { parseScalar, quoteKey } from './scalars.ts';
import { childOf, kindOf, notesOf, type Shape } from './shape.ts';

/** `a.{b,c}` as `a.b` and `a.c`. */
export function expandPath(path: string): string[] {
  const [group, options] = /\{([^}]*)\}/.exec(path) ?? [];
  if (group === undefined || options === undefined) return [path];
  return options.split(',').flatMap((option) => expandPath(path.replace(group, option)));
}

const rowsByPath = new Map<string, NotBuilt[]>();
for (const row of NOT_BUILT) {
  for (const path of expandPath(row.path)) rowsByPath.set(path, [...(rowsByPath.get(path) ?? []), row]);
}

/** Whether a setting, or a block around it, is not built whatever its value. */
export function isUnused(path: string): boolean {
  const whole = rowsByPath.get(path)?.some(({ value }) => value === undefined);
  return whole || (path.includes('.') && isUnused(path.slice(0, path.lastIndexOf('.'))));
}

const isObject = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && value !== null;

/** Whether a setting asks for nothing. */
function isInert(value: unknown, shape: Shape): boolean {
  const { type, default: usual } = notesOf(shape);
  if (type && usual !== undefined) return value === parseScalar(type, usual);
  if (isObject(value))
    return (kindOf(shape) !== 'record' && value.enabled === false) || Object.keys(value).length === 0;
  return value === false || value === 'disabled';
}

const applies = (row: NotBuilt, value: unknown, shape: Shape): boolean =>
  row.value === undefined ? !isInert(value, shape) : value === row.value;

/** Reports the settings of a checked value that are not built, and puts in the built value where a row names one. */
export function reportNotBuilt(parent: unknown, shape: Shape, problems: Problems, parentPath = ''): void {
  if (!isObject(parent)) return;
  const kind = kindOf(shape);
  if (kind === 'array') {
    for (const item of Object.values(parent)) reportNotBuilt(item, childOf(shape) as Shape, problems, parentPath);
    return;
  }
  if (kind !== 'record' && (kind !== 'object' || parent.enabled === false)) return;
  for (const [key, value] of Object.entries(parent)) {
    const field = childOf(shape, key);
    const at = writtenAt(parent, key);
    if (!field || !at || value === undefined) continue;
    const prefix = parentPath === '' ? '' : `${parentPath}.`;
    const path = prefix + (kind === 'record' ? '*' : key);
    const row = rowsByPath.get(path)?.find((candidate) => applies(candidate, value, field));
    if (row) {
      const isChoice = Array.isArray(notesOf(field).type);
      const name = kind === 'record' ? `'${prefix}${key}'` : quoteKey(path);
      const message = `${name}${isChoice ? ` set to '${value}'` : ''} is not supported yet. ${row.advice}`;
      if (row.severity === 'error') problems.error(at, message);
      else problems.warn(at, message);
      if (row.instead !== undefined) parent[key] = row.instead;
    }
    reportNotBuilt(value, field, problems, path);
  }
}
