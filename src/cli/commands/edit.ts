import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { type Document, isMap, isScalar, isSeq, parseDocument } from 'yaml';
import { messageOf, SpiceError } from '../../contracts/errors.ts';
import { validateSpicepod } from '../../runtime/validate.ts';
import { findYaml } from '../../spicepod/files.ts';
import { loadSpicepod } from '../../spicepod/load.ts';
import { decodeMarked } from '../../util/text-encoding.ts';
import { print, printWarning } from '../terminal.ts';

interface ComponentOptions {
  readonly from?: string;
  readonly sql?: string;
  readonly description?: string;
  readonly param?: readonly string[];
  readonly set?: readonly string[];
}

const mistake = (message: string): SpiceError => new SpiceError('configuration', message);

/** The message leaves the text out, because it may hold a secret. */
export function splitPair(text: string, flag: string): [key: string, value: string] {
  const [, key, value] = /^([^=\s]+)=(.*)$/s.exec(text) ?? [];
  if (key === undefined || value === undefined) throw mistake(`${flag} takes key=value.`);
  return [key, value];
}

/** Edits the spicepod, with its comments kept. It is written only if the result is valid. */
async function editSpicepod(edit: (document: Document) => string): Promise<void> {
  const file = findYaml(resolve('.'), 'spicepod');
  if (!file) throw mistake("There is no spicepod.yaml here. Run 'spice init' to make one.");
  const document = parseDocument(decodeMarked(readFileSync(file)));
  if (document.errors.length > 0 || !isMap(document.contents))
    throw mistake("The spicepod is not valid YAML. Run 'spice validate'.");
  const done = edit(document);
  const text = document.toString({ lineWidth: 0 });
  // Beside the spicepod, so that its relative paths hold.
  const draft = `${file}.${process.pid}.yaml`;
  const named = (line: string): string => line.replaceAll(`.${process.pid}.yaml`, '');
  try {
    writeFileSync(draft, text, { mode: statSync(file).mode });
    const { errors, warnings } = await validateSpicepod(await loadSpicepod(draft));
    if (errors.length > 0) throw mistake(errors.join('\n'));
    for (const warning of warnings) printWarning(named(warning));
  } catch (error) {
    throw mistake(`The spicepod was left as it is, because it would not be valid:\n${named(messageOf(error))}`);
  } finally {
    rmSync(draft, { force: true });
  }
  writeFileSync(file, text);
  print(done);
}

function listAt(document: Document, key: string) {
  const found = document.get(key, true);
  if (found === undefined || (isScalar(found) && found.value === null)) document.set(key, document.createNode([]));
  const list = document.get(key);
  if (isSeq(list)) return list;
  throw mistake(`'${key}' in the spicepod is not a plain list. Edit it by hand.`);
}

export function editComponent(kind: string, name: string, options: ComponentOptions, mayExist: boolean): Promise<void> {
  const { from, sql, description, param = [], set = [] } = options;
  const settings: [path: string[], value: unknown][] = [
    ...Object.entries({ from, name, description, sql }).map(([key, value]): [string[], unknown] => [[key], value]),
    ...param
      .map((pair) => splitPair(pair, '--param'))
      .map(([key, value]): [string[], unknown] => [['params', key], value]),
    ...set
      .map((pair) => splitPair(pair, '--set'))
      .map(([key, value]): [string[], unknown] => [
        key.split('.'),
        /^(true|false)$/.test(value) ? value === 'true' : value,
      ]),
  ];
  return editSpicepod((document) => {
    const list = listAt(document, `${kind}s`);
    const at = list.items.findIndex((item) => isMap(item) && item.get('name') === name);
    if (at >= 0 && !mayExist)
      throw mistake(`There is a ${kind} '${name}' already. Use 'spice ${kind} configure' to change it.`);
    if (at < 0) list.add(document.createNode({}));
    list.flow = false;
    for (const [path, value] of settings)
      if (value !== undefined) list.setIn([at < 0 ? list.items.length - 1 : at, ...path], value);
    return `${at < 0 ? 'Added' : 'Changed'} the ${kind} ${name}.`;
  });
}

export function addDependency(name: string): Promise<void> {
  return editSpicepod((document) => {
    const list = listAt(document, 'dependencies');
    if (list.toJSON().includes(name)) return `${name} is a dependency already.`;
    list.add(name);
    return `Added the dependency ${name}.`;
  });
}
