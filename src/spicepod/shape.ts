import type { ScalarType } from './scalars.ts';

/*
 * The vocabulary that the schema is written in. A shape is plain data: check.ts reads YAML by it, and it maps
 * one to one onto JSON Schema. Importing a validation library would take longer than the rest of loading.
 */

export interface ScalarShape {
  readonly kind: 'scalar';
  readonly type: ScalarType;
  /** Written as a user would write it. */
  readonly default?: string;
  /** The least number, in milliseconds or bytes where it has a unit. */
  readonly min?: number;
  /** Words that are accepted beside the values of the type. */
  readonly or?: readonly string[];
  /** `${store:key}` is left as it is. */
  readonly verbatim?: true;
}

export interface ObjectShape {
  readonly kind: 'object';
  readonly fields: Readonly<Record<string, Shape>>;
  readonly required?: readonly string[];
  /** From another spelling to the usual one. Either may be a dotted path below this object. */
  readonly aliases?: Readonly<Record<string, string>>;
  /** Present in the result, with its defaults, even when it is not written. */
  readonly implied?: true;
  /** The words `enabled` and `disabled` may stand for the whole object. */
  readonly switchable?: true;
}

export interface ListShape {
  readonly kind: 'list';
  readonly item: Shape;
  /** An item may be `ref: folder`, which stands for the file of this name, plus `.yaml`, in that folder. */
  readonly refFile?: string;
  /** A lone item may stand for the list. */
  readonly orSingle?: true;
}

/** A mapping whose keys the user chooses. */
export interface MapShape {
  readonly kind: 'map';
  readonly value: Shape;
}

export interface AnyShape {
  readonly kind: 'any';
  /** It is read as text: a single value with its secrets filled in, anything else as JSON. */
  readonly asText?: true;
}

export type Shape = ScalarShape | ObjectShape | ListShape | MapShape | AnyShape;

type ScalarValue<Type> = Type extends readonly (infer Choice)[]
  ? Choice
  : Type extends 'string'
    ? string
    : Type extends 'boolean'
      ? boolean
      : number;

type AlwaysPresent = { default: string } | { implied: true };

/** What checking gives. A required field may still be missing, since checking goes on after a mistake. */
export type ValueOf<S> = S extends { kind: 'scalar'; type: infer Type }
  ? ScalarValue<Type> | (S extends { or: readonly (infer Word)[] } ? Word : never)
  : S extends { kind: 'object'; fields: infer Fields }
    ? { readonly [Key in keyof Fields]: ValueOf<Fields[Key]> | (Fields[Key] extends AlwaysPresent ? never : undefined) }
    : S extends { kind: 'list'; item: infer Item }
      ? readonly ValueOf<Item>[]
      : S extends { kind: 'map'; value: infer Value }
        ? Readonly<Record<string, ValueOf<Value>>>
        : S extends { asText: true }
          ? string
          : unknown;

type Options<S extends Shape, Given extends keyof S> = Omit<S, 'kind' | Given>;

const scalar =
  <const Type extends ScalarType>(type: Type) =>
  <const Extra extends Options<ScalarShape, 'type'> = object>(extra?: Extra) =>
    ({ kind: 'scalar', type, ...extra }) as { kind: 'scalar'; type: Type } & NoInfer<Extra>;

export const text = scalar('string');
export const boolean = scalar('boolean');
export const integer = scalar('integer');
export const duration = scalar('duration');
export const size = scalar('size');

export const choice = <const Choices extends readonly string[]>(...choices: Choices) => scalar(choices)();

/** A choice whose first value is the default. */
export const firstOf = <const Choices extends readonly [string, ...string[]]>(...choices: Choices) =>
  scalar(choices)({ default: choices[0] as string });

export const object = <
  Fields extends ObjectShape['fields'],
  const Extra extends Options<ObjectShape, 'fields'> = object,
>(
  fields: Fields,
  extra?: Extra,
) => ({ kind: 'object', fields, ...extra }) as { kind: 'object'; fields: Fields } & NoInfer<Extra>;

export const list = <Item extends Shape>(item: Item, extra?: Options<ListShape, 'item'>) =>
  ({ kind: 'list', item, ...extra }) as const;

export const map = <Value extends Shape>(value: Value) => ({ kind: 'map', value }) as const;

export const anything: AnyShape = { kind: 'any' };

export const anyText = { kind: 'any', asText: true } as const;
