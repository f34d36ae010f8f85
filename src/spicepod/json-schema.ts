import * as z from 'zod/mini';
import type { ParamSpecs } from '../contracts/params.ts';
import { describeScalar, parseScalar, type ScalarType } from './scalars.ts';
import { NOTES, type Notes, type Shape } from './shape.ts';

type Json = z.core.JSONSchema.JSONSchema;
type ScalarNotes = Pick<Notes, 'default' | 'min' | 'or'> & { readonly type: ScalarType };

const REFERENCE = { type: 'string', pattern: '\\$\\{' };

const anyCase = (word: string): string =>
  word.replace(/[a-z]/gi, (letter) => `[${letter.toLowerCase()}${letter.toUpperCase()}]`);

function scalarForms({ type, min }: ScalarNotes): object[] {
  if (typeof type !== 'string')
    return [{ enum: type }, { type: 'string', pattern: `^(${type.map(anyCase).join('|')})$` }];
  if (type === 'boolean') return [{ type }, { type: 'string', pattern: `^(${anyCase('true|false')})$` }];
  if (type === 'integer')
    return [
      { type, minimum: min },
      { type: 'string', pattern: '^[+-]?\\d+$' },
    ];
  if (type === 'string') return [{ type }, { type: 'number' }, { type: 'boolean' }];
  return [{ type: 'number' }, { type: 'string', pattern: '^\\s*[\\d.]', description: `Give ${describeScalar(type)}.` }];
}

function scalarSchema(shape: ScalarNotes): { anyOf: object[]; default: unknown } {
  const { type, default: text, or } = shape;
  const parsed = text !== undefined && (type === 'boolean' || type === 'integer') ? parseScalar(type, text) : text;
  return {
    anyOf: [...scalarForms(shape), ...(or ? [{ enum: or }] : []), REFERENCE, { type: 'null' }],
    default: parsed,
  };
}

const fieldAt = (json: Json, path: string[]): Json =>
  path.reduce((outer, key) => outer.properties?.[key] as Json, json);

/** Widens what zod prints for the values to all the ways in which YAML may spell them. */
function addSpellings(json: Json, notes: Notes): void {
  const { type, aliases = {}, required, switchable, orSingle, refFile } = notes;
  if (type) {
    for (const key of Object.keys(json)) delete json[key];
    Object.assign(json, scalarSchema({ ...notes, type }));
  } else if (json.type) {
    const lone = orSingle ? ['string', 'number', 'boolean'] : switchable ? ['string'] : [];
    Object.assign(json, { type: [json.type, 'null', ...lone] }, switchable && { pattern: '^(en|dis)abled$' });
  }
  for (const [alias, usual] of Object.entries(aliases)) {
    const path = alias.split('.');
    const parent = fieldAt(json, path.slice(0, -1));
    parent.properties = { ...parent.properties, [path.at(-1) as string]: fieldAt(json, usual.split('.')) };
  }
  if (required) json.required = required.filter((name) => !Object.values(aliases).includes(name));
  const ref: Json = { type: 'object', properties: { ref: { type: 'string' } }, required: ['ref'] };
  if (refFile) json.items = { anyOf: [json.items as Json, ref] };
}

/** `rules` names, for some shapes, a definition that they must meet too. */
export const jsonSchemaOf = (shape: Shape, rules: ReadonlyMap<Shape, string>): object =>
  z.toJSONSchema(shape, {
    target: 'draft-07',
    io: 'input',
    override({ zodSchema, jsonSchema }) {
      const notes = NOTES.get(zodSchema as Shape);
      if (notes) addSpellings(jsonSchema, notes);
      const rule = rules.get(zodSchema);
      if (rule) jsonSchema.anyOf = [{ type: 'null' }, { $ref: `#/definitions/${rule}` }];
    },
  });

/** Other names are allowed, as they give only a warning. */
export function paramsSchema(specs: ParamSpecs): object {
  const properties = Object.entries(specs).flatMap(([name, spec]) => {
    const description = spec.unsupported ? `Not supported. ${spec.description}` : spec.description;
    return [name, ...(spec.aliases ?? [])].map((spelling) => [spelling, { description, ...scalarSchema(spec) }]);
  });
  return { type: ['object', 'null'], properties: Object.fromEntries(properties) };
}
