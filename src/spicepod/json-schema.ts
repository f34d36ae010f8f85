import type { ParamSpecs } from '../contracts/params.ts';
import { describeScalar, parseScalar } from './scalars.ts';
import type { ObjectShape, ScalarShape, Shape } from './shape.ts';

/** For the key that an object stands under, the definition that it must meet too. */
type Rules = Readonly<Record<string, string>>;

const REFERENCE = { type: 'string', pattern: '\\$\\{' };

const anyCase = (word: string): string =>
  word.replace(/[a-z]/gi, (letter) => `[${letter.toLowerCase()}${letter.toUpperCase()}]`);

function scalarForms({ type, min }: Omit<ScalarShape, 'kind'>): object[] {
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

function scalarSchema(shape: Omit<ScalarShape, 'kind'>): { anyOf: object[]; default: unknown } {
  const { type, default: text, or } = shape;
  const parsed = text !== undefined && (type === 'boolean' || type === 'integer') ? parseScalar(type, text) : text;
  return {
    anyOf: [...scalarForms(shape), ...(or ? [{ enum: or }] : []), REFERENCE, { type: 'null' }],
    default: parsed,
  };
}

const shapeAt = (shape: Shape | undefined, path: string): Shape | undefined =>
  path.split('.').reduce((parent, key) => (parent?.kind === 'object' ? parent.fields[key] : undefined), shape);

/** The fields, with each other spelling as a field of its own. */
function withAliases(shape: ObjectShape): ObjectShape['fields'] {
  const fields = { ...shape.fields };
  for (const [alias, usual] of Object.entries(shape.aliases ?? {})) {
    const [key = '', inner] = alias.split('.');
    const [target, parent] = [shapeAt(shape, usual), fields[key]];
    if (!target) continue;
    fields[key] =
      inner && parent?.kind === 'object' ? { ...parent, fields: { ...parent.fields, [inner]: target } } : target;
  }
  return fields;
}

function objectSchema(shape: ObjectShape, rules: Rules, key: string): object {
  const properties = Object.entries(withAliases(shape)).map(([name, field]) => [
    name,
    jsonSchemaOf(field, rules, name),
  ]);
  const respelt = Object.values(shape.aliases ?? {});
  const own = {
    type: key ? ['object', 'null'] : 'object',
    properties: Object.fromEntries(properties),
    required: shape.required?.filter((name) => !respelt.includes(name)),
    additionalProperties: false,
    ...(Object.hasOwn(rules, key) && { anyOf: [{ type: 'null' }, { $ref: `#/definitions/${rules[key]}` }] }),
  };
  return shape.switchable ? { anyOf: [own, { enum: ['enabled', 'disabled'] }] } : own;
}

export function jsonSchemaOf(shape: Shape, rules: Rules, key = ''): object {
  switch (shape.kind) {
    case 'scalar':
      return scalarSchema(shape);
    case 'object':
      return objectSchema(shape, rules, key);
    case 'list': {
      const item = jsonSchemaOf(shape.item, rules, key);
      const ref = { type: 'object', properties: { ref: { type: 'string' } }, required: ['ref'] };
      const list = { type: ['array', 'null'], items: shape.refFile ? { anyOf: [item, ref] } : item };
      return shape.orSingle ? { anyOf: [list, item] } : list;
    }
    case 'map':
      return { type: ['object', 'null'], additionalProperties: jsonSchemaOf(shape.value, rules) };
    case 'any':
      return {};
  }
}

/** Other names are allowed, as they give only a warning. */
export function paramsSchema(specs: ParamSpecs): object {
  const properties = Object.entries(specs).flatMap(([name, spec]) => {
    const description = spec.unsupported ? `Not supported. ${spec.description}` : spec.description;
    return [name, ...(spec.aliases ?? [])].map((spelling) => [spelling, { description, ...scalarSchema(spec) }]);
  });
  return { type: ['object', 'null'], properties: Object.fromEntries(properties) };
}
