import { SpiceError } from '../contracts/errors.ts';
import type { ParamSpec, ParamSpecs, ParamValues } from '../contracts/params.ts';
import { didYouMean } from '../util/suggest.ts';
import type { ParamBlock, Secrets } from './config.ts';
import { describeScalar, parseScalar, quoteKey, quoteValue, type Scalar, suggestChoice } from './scalars.ts';

export interface ParamContext {
  /** Whose parameters they are, to follow "of" in a message: `dataset orders`. */
  readonly owner: string;
  readonly secrets: Secrets;
}

export interface ResolvedParams<Specs extends ParamSpecs> {
  readonly values: ParamValues<Specs>;
  /** Each starts with `file:line`. */
  readonly warnings: string[];
}

const spellingsOf = (name: string, spec: ParamSpec): string[] => [name, ...(spec.aliases ?? [])];

/** A missing or wrong prefix is the usual mistake, and too many edits away for a spelling match. */
function suggestParam(key: string, specs: ParamSpecs): string {
  const names = Object.keys(specs);
  const unprefixed = (name: string): string => name.slice(name.indexOf('_') + 1);
  const meant =
    names.find((name) => unprefixed(name) === key || name === unprefixed(key)) ??
    names.find((name) => unprefixed(name) === unprefixed(key));
  return didYouMean(meant ?? key, names);
}

/** Checks parameters against a plug-in's declarations and gives them their types. Throws all mistakes as one error. */
export function resolveParams<Specs extends ParamSpecs>(
  specs: Specs,
  block: ParamBlock,
  { owner, secrets }: ParamContext,
): ResolvedParams<Specs> {
  const written = new Map(Object.entries(block.values));
  const errors: string[] = [];
  const warnings: string[] = [];
  const about = (key: string, text: string): string => `${block.locate(key)}: Parameter '${key}' of ${owner} ${text}`;

  function find(name: string, spec: ParamSpec): { key: string; text: string | undefined } {
    const spellings = spellingsOf(name, spec);
    const [key, ...others] = spellings.filter((spelling) => written.has(spelling));
    if (key === undefined) {
      const stored = spec.secret && !spec.unsupported ? spellings.map((spelling) => secrets.lookup(spelling)) : [];
      return { key: name, text: stored.find((text) => text) };
    }
    for (const other of others.filter((spelling) => written.get(spelling) !== written.get(key))) {
      if (spec.secret) secrets.protect(written.get(other) ?? '');
      errors.push(about(other, `is another name for '${key}', which has a different value. Keep one.`));
    }
    return { key, text: written.get(key) };
  }

  function resolve(name: string, spec: ParamSpec): Scalar | undefined {
    const { key, text } = find(name, spec);
    const fallback = spec.default === undefined ? undefined : parseScalar(spec.type, spec.default);
    if (text === undefined) {
      const fix = `Add it under 'params'${spec.secret ? `, or set ${name.toUpperCase()} in the environment` : ''}.`;
      if (spec.required && fallback === undefined) errors.push(about(key, `is required. ${fix}`));
      return fallback;
    }
    if (spec.secret) secrets.protect(text);
    const value = parseScalar(spec.type, text);
    if (spec.unsupported) {
      if (value !== undefined && value === fallback) return fallback;
      const isOutsideList = value === undefined && typeof spec.type !== 'string';
      if (spec.unsupported === 'error' || isOutsideList)
        errors.push(about(key, `is not supported. Remove it. ${spec.description}`));
      else warnings.push(about(key, `has no effect. ${spec.description}`));
      return fallback;
    }
    if (value === undefined) {
      const found = spec.secret ? '.' : `, not ${quoteValue(text)}.${suggestChoice(spec.type, text)}`;
      errors.push(about(key, `must be ${describeScalar(spec.type)}${found}`));
    }
    return value;
  }

  const values = Object.fromEntries(Object.entries(specs).map(([name, spec]) => [name, resolve(name, spec)]));
  const known = new Set(Object.entries(specs).flatMap(([name, spec]) => spellingsOf(name, spec)));
  const unknown = [...written.keys()]
    .filter((key) => !known.has(key))
    .map(
      (key) =>
        `${block.locate(key)}: Unknown parameter ${quoteKey(key)} of ${owner} is ignored.${suggestParam(key, specs)}`,
    );

  // An unknown name is often why a required one is missing.
  if (errors.length > 0) throw new SpiceError('configuration', secrets.redact([...errors, ...unknown].join('\n')));
  return {
    values: values as ParamValues<Specs>,
    warnings: [...unknown, ...warnings].map((line) => secrets.redact(line)),
  };
}
