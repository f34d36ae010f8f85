import { realpathSync } from 'node:fs';
import { dirname, isAbsolute, resolve } from 'node:path';
import { SpiceError } from '../contracts/errors.ts';
import { AiComponents } from './ai-config.ts';
import { type CheckContext, check } from './check.ts';
import { Components } from './components.ts';
import type { FunctionConfig, Spicepod } from './config.ts';
import { findYaml, ProjectFiles } from './files.ts';
import { functionsBehind, toFunctionConfig } from './function-config.ts';
import { placeOf } from './places.ts';
import { type Place, Problems } from './problems.ts';
import { Redactor } from './redaction.ts';
import { toRuntimeConfig } from './runtime-config.ts';
import { quoteValue } from './scalars.ts';
import { secretStoresShape, spicepodShape } from './schema/spicepod.ts';
import { SecretStores } from './secrets.ts';
import type { ValueOf } from './shape.ts';
import { toSnapshotsConfig, unplacedSnapshots } from './snapshots-config.ts';
import { applyOverride, respell } from './spellings.ts';
import type { Environment } from './stores/store.ts';
import { isUnused, reportNotBuilt } from './support.ts';
import { isNull, type Node } from './yaml.ts';

export interface LoadOptions {
  /** Runtime settings as `key.subkey=value`, which outrank the spicepod's. */
  readonly overrides?: readonly string[] | undefined;
  /** Stands in for the variables of the process. */
  readonly env?: Environment | undefined;
  /** That of an earlier load, whose secrets must stay masked. */
  readonly redactor?: Redactor | undefined;
  readonly onFile?: ((path: string) => void) | undefined;
}

type Pod = ValueOf<typeof spicepodShape>;

const VERSIONS = /^v(1beta1|[12](\.\d+(\.\d+(-[\w.]+)?)?)?)$/;

/** Blocks that set up the process, and so count only in the spicepod that is run. */
const ROOT_ONLY = ['runtime', 'secrets'];

/** Without its secret a model or a tool does not load, and everything else is still served. */
const FAILS_ALONE = /^(models|embeddings|tools)\.(params|env)\./;

class Loader {
  readonly problems = new Problems();
  readonly secrets: SecretStores;
  readonly components: Components;
  readonly functions: FunctionConfig[] = [];
  readonly ai = new AiComponents(this.problems);
  readonly #files: ProjectFiles;
  readonly #loaded = new Set<string>();

  constructor(directory: string, { env = process.env, redactor = new Redactor(), onFile }: LoadOptions) {
    this.#files = new ProjectFiles(directory, this.problems, onFile);
    this.secrets = new SecretStores(env, this.#files, this.problems, redactor);
    this.components = new Components(this.#files, this.problems);
  }

  async loadRoot(file: string, overrides: readonly string[]): Promise<Pod | undefined> {
    const written = this.#files.yaml(file);
    if (!written) return undefined;
    let node = respell(written, spicepodShape, this.problems);
    for (const override of overrides) node = applyOverride(node, override, spicepodShape, this.problems);
    // The stores come first, since any other setting may refer to them.
    const stores = node.kind === 'map' ? node.entries.get('secrets') : undefined;
    if (stores && !isNull(stores)) {
      await this.secrets.declare(check(stores, secretStoresShape, 'secrets', this.#context(dirname(file))) ?? []);
    }
    return this.#load(node, file, [realpathSync(file)]);
  }

  /** `chain` holds the real paths of the spicepods from the root down to this one. */
  async #load(node: Node, file: string, chain: readonly string[]): Promise<Pod | undefined> {
    const directory = dirname(file);
    const pod = check(node, spicepodShape, '', this.#context(directory));
    if (!pod) return undefined;
    if (pod.version !== undefined && !VERSIONS.test(pod.version)) {
      const message = `'version' must be v1, v2 or v1beta1, not ${quoteValue(pod.version)}.`;
      this.problems.error(placeOf(pod, 'version'), message);
    }
    reportNotBuilt(pod, spicepodShape, this.problems);
    for (const dataset of pod.datasets ?? []) await this.components.addDataset(dataset);
    for (const view of pod.views ?? []) await this.components.addView(view, directory);
    for (const written of pod.functions ?? []) {
      const config = toFunctionConfig(written, directory, this.#files, this.problems);
      if (config) this.functions.push(config);
    }
    await this.ai.add(pod, directory);
    for (const catalog of pod.catalogs ?? []) await this.components.addCatalog(catalog);
    for (const [index, name] of (pod.dependencies ?? []).entries()) {
      await this.#loadDependency(name, placeOf(pod, 'dependencies', index), directory, chain);
    }
    return pod;
  }

  async #loadDependency(name: string, at: Place, directory: string, chain: readonly string[]): Promise<void> {
    const isPath = /^\.\.?([\\/]|$)/.test(name) || isAbsolute(name);
    const folders = isPath
      ? [resolve(directory, name)]
      : [...new Set([directory, this.#files.directory])].map((folder) => resolve(folder, 'spicepods', name));
    const file = folders.map((folder) => findYaml(folder, 'spicepod')).find((found) => found !== undefined);
    if (file === undefined) {
      const searched = folders.map((folder) => this.#files.nameOf(folder)).join(' or ');
      const fix = 'Dependencies are not downloaded, so copy it there.';
      return this.problems.error(at, `The dependency ${quoteValue(name)} has no spicepod.yaml in ${searched}. ${fix}`);
    }
    const real = realpathSync(file);
    if (chain.includes(real)) {
      const cycle = [...chain.slice(chain.indexOf(real)), real].map((path) => this.#files.nameOf(path));
      return this.problems.error(at, `Dependencies form a cycle: ${cycle.join(' -> ')}. Remove one of them.`);
    }
    if (this.#loaded.has(real)) return;
    this.#loaded.add(real);
    const node = this.#files.yaml(file, at);
    if (node)
      await this.#load(respell(this.#withoutRootOnly(node), spicepodShape, this.problems), file, [...chain, real]);
  }

  #withoutRootOnly(node: Node): Node {
    if (node.kind !== 'map') return node;
    const entries = new Map(node.entries);
    for (const key of ROOT_ONLY) {
      const block = entries.get(key);
      if (block) this.problems.warn(block.at, `'${key}' has no effect in a dependency. Set it in the main spicepod.`);
      entries.delete(key);
    }
    return { ...node, entries };
  }

  #context(directory: string): CheckContext {
    return {
      problems: this.problems,
      substitute: (text, at, path) => {
        const failsAlone = FAILS_ALONE.test(path);
        const filled = this.secrets.substitute(text, (reason) => {
          if (!isUnused(path)) this.problems[failsAlone ? 'warn' : 'error'](at, `In '${path}', ${reason}`);
        });
        // A setting that is not built needs no secret, but must still be seen and reported.
        return filled ?? (failsAlone || isUnused(path) ? text : undefined);
      },
      follow: (ref, stem, at) => {
        const file = findYaml(resolve(directory, ref), stem);
        if (file !== undefined) return this.#files.yaml(file, at);
        const expected = this.#files.nameOf(resolve(directory, ref, `${stem}.yaml`));
        return this.problems.error(at, `'ref' names no file. Expected ${expected}.`);
      },
    };
  }
}

/** Loads the spicepod at `path`, a project folder or the file itself. Throws every mistake in it as one error. */
export async function loadSpicepod(path: string, options: LoadOptions = {}): Promise<Spicepod> {
  const file = findYaml(resolve(path), 'spicepod');
  if (file === undefined) {
    const missing = /\.ya?ml$/.test(path) ? 'There is no spicepod file' : 'There is no spicepod.yaml in';
    throw new SpiceError(
      'configuration',
      `${missing} ${resolve(path)}. Check the path, or run 'spice init' to make one.`,
    );
  }
  const directory = dirname(file);
  const loader = new Loader(directory, options);
  const pod = await loader.loadRoot(file, options.overrides ?? []);
  const { secrets, components } = loader;
  const snapshots = pod && toSnapshotsConfig(pod, loader.problems);
  const runtime = pod && toRuntimeConfig(pod.runtime, directory, secrets, loader.problems);
  const functions = pod?.runtime.functions?.enabled ? loader.functions : [];
  if (pod && functions.length < loader.functions.length) {
    loader.problems.warn(
      placeOf(pod, 'functions'),
      "The functions are not loaded without 'runtime.functions.enabled: true'.",
    );
  }
  loader.ai.checkReferences([...components.datasets, ...components.views]);
  const warnings = loader.problems.settle((text) => secrets.redact(text));
  if (pod?.name === undefined || !runtime)
    throw new SpiceError('internal', 'The spicepod did not load, and gave no reason.');
  const { catalogs } = components;
  const { models, embeddings, tools, workers } = loader.ai;
  const datasets = components.datasets.map((each) => ({
    ...each,
    functions: functionsBehind([each.acceleration?.refresh.sql], functions),
  }));
  const behindViews = functionsBehind(
    components.views.map(({ sql }) => sql),
    functions,
  );
  const views = components.views.map((each) => ({ ...each, functions: behindViews }));
  const unplaced = snapshots ? [] : unplacedSnapshots([...datasets, ...views]);
  return {
    name: pod.name,
    version: pod.version ?? 'v1',
    dependencyCount: pod.dependencies?.length ?? 0,
    directory,
    runtime,
    datasets,
    views,
    catalogs,
    functions,
    ai: { models, embeddings, tools, workers, notes: components.notes },
    snapshots,
    secrets,
    warnings: [...warnings, ...unplaced],
  };
}
