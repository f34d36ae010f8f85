import { resolve } from 'node:path';
import { messageOf } from '../contracts/errors.ts';
import { didYouMean } from '../util/suggest.ts';
import type { Secrets } from './config.ts';
import { parseDotenv } from './dotenv.ts';
import { isFile, type ProjectFiles } from './files.ts';
import { resolveParams } from './params.ts';
import { locator, placeOf } from './places.ts';
import type { Place, Problems } from './problems.ts';
import type { Redactor } from './redaction.ts';
import { quoteKey } from './scalars.ts';
import type { secretStoresShape } from './schema/spicepod.ts';
import type { ValueOf } from './shape.ts';
import { STORE_KINDS } from './stores/index.ts';
import type { Environment, Store } from './stores/store.ts';

type Declaration = ValueOf<typeof secretStoresShape>[number];

const REFERENCE = /\$\{ {0,8}([\w-]{1,128}) {0,8}: {0,8}([\w./-]{1,256}) {0,8}\}/g;

export const hasReference = (text: string): boolean => text.search(REFERENCE) >= 0;

/** Switches, ports and local addresses often come from the environment. Masking them would garble every log line. */
const PLAINLY_PUBLIC = /^(true|false|\d{1,5}|(localhost|127\.0\.0\.1|0\.0\.0\.0|\[?::1?\]?)(:\d+)?)$/i;

/** The declared secret stores, and the record of what must stay out of messages. */
export class SecretStores implements Secrets {
  readonly #redactor: Redactor;
  readonly #env: Environment;
  readonly #files: ProjectFiles;
  readonly #problems: Problems;
  readonly #defaultStore: Store;
  /** A store that could not be opened has no entry to read from. */
  readonly #declared = new Map<string, Store | undefined>();
  /** The `from` of each store other than `env`. */
  readonly #kinds = new Map<string, string>();
  readonly #written = new Map<string, string>();

  constructor(env: Environment, files: ProjectFiles, problems: Problems, redactor: Redactor) {
    this.#redactor = redactor;
    this.#env = env;
    this.#files = files;
    this.#problems = problems;
    this.#defaultStore = this.#envStore(['.env.local', '.env'].map((name) => resolve(files.directory, name)));
  }

  async declare(stores: readonly Declaration[]): Promise<void> {
    for (const store of stores) {
      const { name, from } = store;
      if (name === undefined || from === undefined) continue;
      if (name === 'secrets' || this.#declared.has(name)) {
        this.#problems.error(placeOf(store, 'name'), `The store name '${name}' is taken. Choose another.`);
      } else {
        this.#declared.set(name, from === 'env' ? this.#declaredEnvStore(store) : await this.#open(store, from));
      }
    }
  }

  lookup(key: string): string | undefined {
    const stores = this.#declared.size === 0 ? [this.#defaultStore] : [...this.#declared.values()].reverse();
    return stores.map((store) => store?.(key)).find((value) => value !== undefined);
  }

  protect(value: string): void {
    this.#redactor.protect(value);
  }

  redact(text: string): string {
    return this.#redactor.redact(text);
  }

  /** Fills in each `${store:key}`, in one pass: a secret that looks like a reference stays as it is. */
  substitute(text: string, onMissing: (reason: string) => void): string | undefined {
    let complete = true;
    const filled = text.replace(REFERENCE, (reference, store: string, key: string) => {
      const value = store === 'secrets' ? this.lookup(key) : this.#named(store)?.(key);
      if (value === undefined) onMissing(`${reference} ${this.#whyMissing(store, key)}`);
      else if (!PLAINLY_PUBLIC.test(value)) this.protect(value);
      complete &&= value !== undefined;
      return value ?? '';
    });
    if (complete && filled !== text) this.#written.set(filled, text);
    return complete ? filled : undefined;
  }

  asWritten(value: string): string {
    return this.#written.get(value) ?? value;
  }

  #named(name: string): Store | undefined {
    return name === 'env' && !this.#declared.has(name) ? this.#defaultStore : this.#declared.get(name);
  }

  #whyMissing(store: string, key: string): string {
    const names = ['secrets', 'env', ...this.#declared.keys()];
    if (!names.includes(store)) return `names no store that 'secrets' declares.${didYouMean(store, names)}`;
    if (store !== 'secrets' && !this.#named(store)) return 'names a store that cannot be read.';
    const from = this.#kinds.get(store);
    if (from) return `has no value. Add the key '${key}' to ${from}.`;
    return `has no value. Set ${key.toUpperCase()} in the environment, or in .env.local or .env (or the store's file_path).`;
  }

  async #open(store: Declaration, from: string): Promise<Store | undefined> {
    const fail = (message: string): undefined => this.#problems.error(placeOf(store, 'from'), message);
    const [, kindName = '', selector = ''] = /^([^:]*):?(.*)$/s.exec(from) ?? [];
    const names = ['env', ...STORE_KINDS.keys()];
    const load = STORE_KINDS.get(kindName);
    if (!load)
      return fail(`There is no secret store '${from}'.${didYouMean(kindName, names)} Use ${names.join(', ')}.`);
    try {
      const kind = await load();
      if (!kind.selects !== !selector)
        return fail(`Write 'from: ${kindName}${kind.selects ? `:<${kind.selects}>` : ''}'.`);
      const block = { values: store.params ?? {}, locate: locator(store, 'params') };
      const { values: params, warnings } = resolveParams(kind.params, block, {
        owner: `the store ${store.name}`,
        secrets: this,
      });
      // A mistyped parameter could send the credentials elsewhere, or read another secret.
      if (warnings.length > 0) return fail(`The store's parameters must all be known. ${warnings.join(' ')}`);
      const { directory } = this.#files;
      this.#kinds.set(store.name ?? '', from);
      return await kind.open({ selector, params, directory, env: this.#env, protect: (value) => this.protect(value) });
    } catch (error) {
      return fail(`Cannot read the secret store '${from}': ${messageOf(error).replace(/\.?$/, '.')}`);
    }
  }

  #declaredEnvStore(store: Declaration): Store {
    const { file_path: file, ...others } = store.params ?? {};
    for (const key of Object.keys(others)) {
      const message = `Unknown parameter ${quoteKey(key)} of an env store is ignored. It takes only 'file_path'.`;
      this.#problems.warn(placeOf(store, 'params', key), message);
    }
    if (file === undefined) return this.#defaultStore;
    const path = resolve(this.#files.directory, file);
    const at = placeOf(store, 'params', 'file_path');
    // The same spicepod often runs where the process environment holds the values instead.
    if (!isFile(path)) this.#problems.warn(at, `There is no file ${file}, so only the environment is read.`);
    return this.#envStore([path], at);
  }

  /** The process outranks the files, and each file the next. */
  #envStore(paths: readonly string[], from?: Place): Store {
    const fromProcess: Store = (name) => (Object.hasOwn(this.#env, name) ? this.#env[name] : undefined);
    for (const path of paths) this.#files.onFile(path);
    const files = paths
      .filter(isFile)
      .map((path) =>
        parseDotenv(this.#files.text(path, from) ?? '', this.#files.nameOf(path), fromProcess, this.#problems),
      );
    const read: Store = (name) => fromProcess(name) ?? files.find((file) => file.has(name))?.get(name);
    return (key) => read(`SPICE_${key.toUpperCase()}`) ?? read(key.toUpperCase()) ?? read(key);
  }
}
