import { readFileSync, type Stats, statSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import { decodeMarked } from '../util/text-encoding.ts';
import type { Place, Problems } from './problems.ts';
import { parseYaml, type YamlNode } from './yaml.ts';

const MAX_FILE_BYTES = 1024 * 1024;
const MAX_TOTAL_WEIGHT = 32 * 1024 * 1024;
const NOT_TEXT = 'is not UTF-8 text. Save it as UTF-8.';

function stat(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

/** Pipes and devices do not count: reading one may never end. */
export const isFile = (path: string): boolean => stat(path)?.isFile() ?? false;

/** `path` itself if it is a file; else `stem.yaml` or `stem.yml` inside it. */
export const findYaml = (path: string, stem: string): string | undefined =>
  [path, resolve(path, `${stem}.yaml`), resolve(path, `${stem}.yml`)].find(isFile);

/** Reads the files of one project, within limits. Synchronous, so that the thread pool can still be sized afterwards. */
export class ProjectFiles {
  readonly directory: string;
  readonly #problems: Problems;
  readonly #parsed = new Map<string, YamlNode | undefined>();
  #weight = 0;
  /** Told of each file that the spicepod depends on, whether or not it is there. */
  readonly onFile: (path: string) => void;

  constructor(directory: string, problems: Problems, onFile: (path: string) => void = () => {}) {
    this.onFile = onFile;
    this.directory = directory;
    this.#problems = problems;
  }

  nameOf(path: string): string {
    return relative(this.directory, path) || '.';
  }

  /** `from` is the setting that names the file, where a failure is reported. */
  text(path: string, from?: Place): string | undefined {
    this.onFile(path);
    const name = this.nameOf(path);
    const fail = (reason: string): undefined =>
      this.#problems.error(from ?? { file: name }, `${from ? name : 'The file'} ${reason}`);
    try {
      const { size } = statSync(path);
      if (size > MAX_FILE_BYTES) return fail('is larger than the limit of 1 MiB. Split it into several files.');
      if (!this.#spend(size, from ?? { file: name })) return undefined;
      const text = decodeMarked(readFileSync(path));
      return text.includes('\0') ? fail(NOT_TEXT) : text.replace(/\r\n?/g, '\n');
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (error instanceof TypeError) return fail(NOT_TEXT);
      return fail(`cannot be read (${code}). Check its permissions.`);
    }
  }

  yaml(path: string, from?: Place): YamlNode | undefined {
    if (!this.#parsed.has(path)) {
      const text = this.text(path, from);
      this.#parsed.set(path, text === undefined ? undefined : parseYaml(text, this.nameOf(path), this.#problems));
    }
    const node = this.#parsed.get(path);
    return node && this.#spend(node.weight, from ?? node.at) ? node : undefined;
  }

  /** Naming one file many times multiplies it as an alias would, so every use counts. */
  #spend(weight: number, at: Place): boolean {
    const wasWithin = this.#weight <= MAX_TOTAL_WEIGHT;
    this.#weight += weight;
    if (this.#weight <= MAX_TOTAL_WEIGHT) return true;
    if (wasWithin) this.#problems.error(at, 'The spicepod and the files it names are too large together.');
    return false;
  }
}
