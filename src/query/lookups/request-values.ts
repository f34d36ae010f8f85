import { arrowTypeName } from '../../contracts/types.ts';
import { quoteString } from '../../sql/quote.ts';
import type { Parameter, Parameters } from '../request.ts';
import { ILL_FORMED, type TextShape, textShapeOf } from './text-shape.ts';

const MAX_PARAMETER_LENGTH = 2048;

/** As the engine's SQL has it, inside any cast. */
function printed({ type, text }: Parameter): string | undefined {
  if (text === null || text.length > MAX_PARAMETER_LENGTH || ILL_FORMED.test(text)) return undefined;
  if (type.kind !== 'int') return quoteString(text);
  return /^-?\d{1,18}$/.test(text) ? (text[0] === '-' ? `(${text})` : text) : undefined;
}

/** The shape of a statement with its parameters, whose values follow the literals. */
export function requestShapeOf(sql: string, parameters: Parameters | undefined): TextShape | undefined {
  const shape = textShapeOf(sql);
  if (!shape || !parameters?.size) return shape;
  let { key } = shape;
  const literals = [...shape.literals];
  for (const [name, parameter] of parameters) {
    const value = printed(parameter);
    if (value === undefined) return undefined;
    key += `\0p${JSON.stringify(name)}${arrowTypeName(parameter.type)}`;
    literals.push(value);
  }
  return { key, literals };
}
