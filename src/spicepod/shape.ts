/* The vocabulary that the schema is written in. Each word makes a zod schema, with notes on how YAML spells it. */
import * as z from 'zod/mini';
import { parseScalar, type ScalarType } from './scalars.ts';

export type Shape = z.core.$ZodType;

/** What checking gives. A required field may still be missing, since checking goes on after a mistake. */
export type ValueOf<S extends Shape> = z.output<S>;

export interface Notes {
  /** How the text of a single value is read. */
  readonly type?: ScalarType;
  /** Written as a user would write it. */
  readonly default?: string;
  /** The least number, in milliseconds or bytes where it has a unit. */
  readonly min?: number;
  /** Words that are accepted beside the values of the type. */
  readonly or?: readonly string[];
  /** `${store:key}` is left as it is. */
  readonly verbatim?: true;
  /** Anything is read as text: a single value with its secrets filled in, and the rest as JSON. */
  readonly asText?: true;
  readonly required?: readonly string[];
  /** From another spelling to the usual one. Either may be a dotted path below this object. */
  readonly aliases?: Readonly<Record<string, string>>;
  /** The object is in the result, with its defaults, even when it is not written. */
  readonly implied?: true;
  /** The words `enabled` and `disabled` may stand for the whole object. */
  readonly switchable?: true;
  /** An item may be `ref: folder`, which stands for the file of this name, plus `.yaml`, in that folder. */
  readonly refFile?: string;
  /** A lone item may stand for the list. */
  readonly orSingle?: true;
}

export const NOTES = z.registry<Notes>();

const unwrap = (shape: Shape): Shape =>
  shape instanceof z.ZodMiniOptional || shape instanceof z.ZodMiniPrefault ? shape.def.innerType : shape;

export const kindOf = (shape: Shape) => unwrap(shape)._zod.def.type;

export const notesOf = (shape: Shape): Notes => NOTES.get(unwrap(shape)) ?? {};

export function fieldsOf(shape: Shape | undefined): Readonly<Record<string, Shape>> {
  const inner = shape && unwrap(shape);
  return inner instanceof z.ZodMiniObject ? inner.shape : {};
}

/** The shape of an object's field, of a list's items, or of a mapping's values. */
export function childOf(shape: Shape | undefined, key = ''): Shape | undefined {
  const inner = shape && unwrap(shape);
  if (inner instanceof z.ZodMiniArray) return inner.def.element;
  if (inner instanceof z.ZodMiniRecord) return inner.def.valueType;
  return Object.hasOwn(fieldsOf(inner), key) ? fieldsOf(inner)[key] : undefined;
}

type Noted<S extends Shape, Extra> = Extra extends { default: string } | { implied: true } ? z.ZodMiniPrefault<S> : S;

function noted<S extends Shape, Extra extends Notes>(shape: S, notes: Notes): Noted<S, Extra> {
  NOTES.add(shape as Shape, notes);
  const { type = 'string', default: written, implied } = notes;
  const fallback = written === undefined ? implied && {} : parseScalar(type, written);
  return (fallback === undefined ? shape : z.prefault(shape as Shape, fallback)) as Noted<S, Extra>;
}

const scalar =
  <Value>(type: ScalarType, make: (min: number) => z.ZodMiniType<Value>) =>
  <const Extra extends Notes = object>(extra?: Extra) => {
    const own = make(extra?.min ?? Number.NEGATIVE_INFINITY);
    type Own = z.ZodMiniType<Value | (Extra extends { or: readonly (infer Word)[] } ? Word : never)>;
    return noted<Own, NoInfer<Extra>>((extra?.or ? z.union([own, z.enum(extra.or)]) : own) as Own, { type, ...extra });
  };

const atLeast = (min: number) => z.number().check(z.gte(min));

export const text = scalar('string', () => z.string());
export const boolean = scalar('boolean', () => z.boolean());
export const integer = scalar('integer', atLeast);
export const duration = scalar('duration', atLeast);
export const size = scalar('size', atLeast);

export const choice = <const Choices extends readonly string[]>(...choices: Choices) =>
  scalar(choices, () => z.enum(choices))();

/** A choice whose first value is the default. */
export const firstOf = <const Choices extends readonly [string, ...string[]]>(...choices: Choices) =>
  scalar(choices, () => z.enum(choices))({ default: choices[0] as string });

export function object<Fields extends Record<string, Shape>, const Extra extends Notes = object>(
  fields: Fields,
  extra?: Extra,
) {
  const optional = Object.fromEntries(
    Object.entries(fields).map(([key, field]) => [key, field instanceof z.ZodMiniPrefault ? field : z.optional(field)]),
  ) as { [Key in keyof Fields]: Fields[Key] extends z.ZodMiniPrefault ? Fields[Key] : z.ZodMiniOptional<Fields[Key]> };
  const shape = z.strictObject(optional);
  return noted<typeof shape, NoInfer<Extra>>(shape, { ...extra });
}

export const list = <Item extends Shape>(item: Item, extra?: Notes) => noted(z.array(item), { ...extra });

/** A mapping whose keys the user chooses. */
export const map = <Value extends Shape>(value: Value) => noted(z.record(z.string(), value), {});

export const anything = z.unknown();

export const anyText = noted(z.unknown() as z.ZodMiniType<string>, { asText: true });
