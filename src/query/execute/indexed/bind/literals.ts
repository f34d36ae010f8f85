import { BOOLEAN, FLOAT64, INT64, UTF8 } from '../../../../contracts/types.ts';
import { encodeText, isAscii } from '../../../../indexes/scalar.ts';
import type { Constant } from '../../../../sql/ast.ts';
import { handOver, unsupported } from '../limits.ts';
import { checked, decimalType, MAX_PRECISION } from '../primitives/casts.ts';
import { parseDouble, parseExact } from '../primitives/numbers.ts';
import { parseBoolean } from '../primitives/texts.ts';
import type { Program } from '../program.ts';
import { type ExactType, HUGEINT, NULL_TYPE, type Value } from '../value.ts';

/** A decimal literal's digits give its type. */
const digitsOf = (text: string): string => text.replace('-', '').replace(/\d/g, '0');

const parseDecimal = (text: string, digits: string, scale: number) =>
  digitsOf(text) === digits ? parseExact(text, scale) : handOver();

const parseText = (text: string): string =>
  isAscii(text) ? text : /\p{Surrogate}/u.test(text) ? handOver() : encodeText(text);

/** A slot's text is read at the start of each run. Here `literal.text` is only a sample of it. */
export function bindLiteral(program: Program, literal: Constant): Value {
  if (literal.type === 'null') return program.constant(NULL_TYPE, null);
  const text =
    literal.slot === undefined
      ? program.constant(UTF8, literal.text)
      : program.value(UTF8, `slots[${literal.slot}]`, []);
  switch (literal.type) {
    case 'boolean':
      return program.call(BOOLEAN, parseBoolean, [text]);
    case 'string':
      return { ...program.call(UTF8, parseText, [text]), literal };
    case 'integer':
      // A large constant has the engine's next wider type.
      if (literal.slot === undefined && Math.abs(Number(literal.text)) >= 2 ** 31) {
        const type = Math.abs(Number(literal.text)) < 2 ** 63 ? INT64 : HUGEINT;
        return checked(program, program.call(type, parseExact, [text], 0), type as ExactType);
      }
      return { ...checked(program, program.call(INT64, parseExact, [text], 0), INT64 as ExactType), literal };
    case 'double':
      return program.call(FLOAT64, parseDouble, [text]);
    case 'decimal': {
      const digits = digitsOf(literal.text);
      const [whole = '', fraction = ''] = digits.split('.');
      const precision = whole.length + fraction.length;
      if (precision > MAX_PRECISION) unsupported('so long a number');
      return program.call(decimalType(precision, fraction.length), parseDecimal, [text], digits, fraction.length);
    }
  }
}
