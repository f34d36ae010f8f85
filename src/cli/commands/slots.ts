import type { Leftover } from '../../contracts/claims.ts';
import { messageOf, SpiceError } from '../../contracts/errors.ts';
import { makesClaims, type Origin, originOf, readClaims, resolveOrigin } from '../../runtime/claims.ts';
import { loadSpicepod } from '../../spicepod/load.ts';
import { listed, type OutputOptions } from '../table.ts';
import { print, printError, printWarning } from '../terminal.ts';

interface Options {
  readonly spicepod: string;
}

/** `stopped` is this project's own, and nothing is reading it at the moment. */
type State = 'in use' | 'stopped' | 'abandoned';

type Visit = (source: string, list: () => Promise<(Leftover & { state: State })[]>) => Promise<void>;

const COLUMNS = { Source: 'source', Kind: 'kind', Name: 'name', State: 'state', 'Log held (bytes)': 'held_bytes' };

/** Visits each source that the spicepod names, or that its removed datasets still keep something at. */
async function visitSources(path: string, visit: Visit): Promise<void> {
  const pod = await loadSpicepod(path);
  const claims = await readClaims(pod.directory);
  const declared = [...pod.datasets, ...pod.catalogs].map((config) => originOf(pod, config));
  const origins = new Map<string, Origin>(
    [...declared, ...claims].map(({ connector, params }) => [
      JSON.stringify([connector, params]),
      { connector, params },
    ]),
  );
  const own = claims.flatMap(({ note }) => Object.values(note as object));
  const stateOf = ({ name, isInUse }: Leftover): State =>
    isInUse ? 'in use' : own.includes(name) ? 'stopped' : 'abandoned';
  const context = {
    projectDirectory: pod.directory,
    log: { debug() {}, info: print, warn: printWarning, error: printError },
  };
  for (const origin of origins.values()) {
    if (!(await makesClaims(origin))) continue;
    try {
      const { connector, params } = await resolveOrigin(pod, origin);
      await connector.withLeftovers?.(params, context, (source, list) =>
        visit(source, async () => (await list()).map((leftover) => ({ ...leftover, state: stateOf(leftover) }))),
      );
    } catch (error) {
      printError(pod.secrets.redact(messageOf(error)));
      process.exitCode = 1;
    }
  }
}

export async function listSlots(options: Options & OutputOptions): Promise<void> {
  // Several datasets may reach one source.
  const items = new Map<string, Record<string, unknown>>();
  await visitSources(options.spicepod, async (source, list) => {
    for (const { kind, name, state, heldBytes } of await list())
      items.set(JSON.stringify([source, kind, name]), { source, kind, name, state, held_bytes: heldBytes ?? null });
  });
  print(listed([...items.values()], COLUMNS, options));
}

export async function dropSlots(names: readonly string[], options: Options & { abandoned?: boolean }): Promise<void> {
  if (names.length > 0 === Boolean(options.abandoned))
    throw new SpiceError('configuration', "Name what to drop, or pass --abandoned. 'spice slots' lists them.");
  const missing = new Set(names);
  await visitSources(options.spicepod, async (source, list) => {
    // A publication is in use for as long as its slot exists, so the slots go first.
    for (const kind of ['slot', 'publication']) {
      for (const { name, state, drop } of (await list()).filter((leftover) => leftover.kind === kind)) {
        if (options.abandoned ? state !== 'abandoned' : !names.includes(name)) continue;
        missing.delete(name);
        if (state === 'in use')
          throw new SpiceError('source', `The ${kind} ${name} is in use. Stop its runtime first.`);
        await drop();
        print(`Dropped the ${kind} ${name} at ${source}.`);
      }
    }
  });
  if (missing.size > 0)
    throw new SpiceError(
      'not_found',
      `No runtime has made ${[...missing].join(' or ')}. 'spice slots' lists what there is.`,
    );
}
