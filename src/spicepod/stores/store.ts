import type { ParamSpecs, ParamValues } from '../../contracts/params.ts';

export type Environment = Readonly<Record<string, string | undefined>>;

export type Store = (key: string) => string | undefined;

export interface StoreSetting<Specs extends ParamSpecs> {
  /** What follows the kind and its colon in `from`. */
  readonly selector: string;
  readonly params: ParamValues<Specs>;
  readonly env: Environment;
  /** Relative paths start here. */
  readonly directory: string;
  protect(value: string): void;
}

/** A kind of secret store. It is read whole when the spicepod loads. */
export interface StoreKind<Specs extends ParamSpecs = ParamSpecs> {
  readonly params: Specs;
  /** What the selector names, if one is needed. */
  readonly selects?: string;
  open(setting: StoreSetting<Specs>): Promise<Store>;
}

export const defineStore = <const Specs extends ParamSpecs>(kind: StoreKind<Specs>): StoreKind<Specs> => kind;

/** As in Spice, `spice_key` outranks `key`. */
export function storeOf(values: unknown): Store {
  if (typeof values !== 'object' || values === null || Array.isArray(values)) {
    throw new Error('it does not hold a JSON object. Store the secrets as keys and values');
  }
  const texts = new Map(
    Object.entries(values)
      .filter(([, value]) => value !== null)
      .map(([key, value]) => [key, typeof value === 'string' ? value : JSON.stringify(value)]),
  );
  return (key) => texts.get(`spice_${key}`) ?? texts.get(key);
}

/** The parser's own message would quote the text. */
export function parseQuietly(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
