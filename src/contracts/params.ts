/**
 * One parameter of a connector or accelerator, under its full name (`pg_host`). Validation, secret
 * redaction and the reference tables in the docs all come from these declarations.
 */
export interface ParamSpec {
  readonly description: string;
  /** A list names the allowed values. Durations resolve to milliseconds and sizes to bytes. */
  readonly type: 'string' | 'boolean' | 'integer' | 'duration' | 'size' | readonly string[];
  /** Written as a user would write it. */
  readonly default?: string;
  readonly required?: true;
  /** Kept out of logs and errors, and looked up in the secret stores when omitted. */
  readonly secret?: true;
  /** It does not decide which rows are loaded, so changing it keeps a stored copy. */
  readonly keepsCopy?: true;
  readonly aliases?: readonly string[];
  /** A Spice parameter that has no effect here: an error if it affects answers or security, and for a value outside its list. */
  readonly unsupported?: 'error' | 'warning';
}

export type ParamSpecs = Readonly<Record<string, ParamSpec>>;

type ValueOf<Type> = Type extends readonly (infer Choice)[]
  ? Choice
  : Type extends 'string'
    ? string
    : Type extends 'boolean'
      ? boolean
      : number;

export type ParamValues<Specs extends ParamSpecs> = {
  readonly [Name in keyof Specs]: Specs[Name] extends { default: string } | { required: true }
    ? ValueOf<Specs[Name]['type']>
    : ValueOf<Specs[Name]['type']> | undefined;
};

/** Spice parameters that would change an answer or a login, and are not built. Their values are never read. */
export const refused = (description: string, names: string): Record<never, ParamSpec> =>
  Object.fromEntries(
    names.split(' ').map((name) => [name, { description, type: 'string', secret: true, unsupported: 'error' }]),
  );

/** Spice's `*_replication_initial_snapshot`. */
export const INITIAL_SNAPSHOT = {
  description: "A table's rows are always loaded first, unless a stored copy can go on from its position.",
  type: ['auto', 'always', 'true'],
  default: 'auto',
  unsupported: 'warning',
} as const satisfies ParamSpec;
