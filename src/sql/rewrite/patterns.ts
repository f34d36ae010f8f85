// Regular expressions as Rust's `regex` reads them, for the engine's RE2.
import { UTF8 } from '../../contracts/types.ts';
import { computed, type Typed, text, textMatches, textOf } from './typed.ts';

const CATEGORIES = new Map(
  `L letter alphabetic alpha; Lu uppercaseletter uppercase upper; Ll lowercaseletter lowercase lower; Lt titlecaseletter;
  Lm modifierletter; Lo otherletter; M mark; Mn nonspacingmark; Mc spacingmark; Me enclosingmark; N number;
  Nd decimalnumber digit; Nl letternumber; No othernumber; P punctuation punct; Pc connectorpunctuation; Pd dashpunctuation;
  Ps openpunctuation; Pe closepunctuation; Pi initialpunctuation; Pf finalpunctuation; Po otherpunctuation; S symbol;
  Sm mathsymbol; Sc currencysymbol; Sk modifiersymbol; So othersymbol; Z separator; Zs spaceseparator; Zl lineseparator;
  Zp paragraphseparator; C other; Cc control; Cf format; Co privateuse`
    .split(';')
    .flatMap((line) =>
      line
        .trim()
        .split(' ')
        .map((name, _, [short]) => [name.toLowerCase(), short] as const),
    ),
);

/** RE2's own know only ASCII. */
const CLASSES: Readonly<Record<string, string>> = {
  d: '\\p{Nd}',
  s: '\\t-\\r\\x{85}\\pZ',
  w: '\\pL\\pM\\p{Nd}\\p{Nl}\\p{Pc}',
};

function escapeFor(written: string, inClass: boolean): string {
  const [, letter = '', property] = /^\\(.)(?:\{(?:\w+[=:])?(.*)\})?$/s.exec(written) ?? [];
  if (property) {
    const script = property.replace(/^./, (first) => first.toUpperCase());
    return `\\${letter}{${CATEGORIES.get(property.toLowerCase().replace(/[ _-]/g, '')) ?? script}}`;
  }
  const members = CLASSES[letter.toLowerCase()];
  const isNegated = letter !== letter.toLowerCase();
  if (!members || (inClass && isNegated)) return written;
  return inClass ? members : `[${isNegated ? '^' : ''}${members}]`;
}

export function translatePattern(pattern: string): string {
  let inClass = false;
  return pattern.replace(/\\[pP]\{[^}]*\}|\\.|\[:\^?\w+:\]|\[\^?\]?|\]/gs, (piece) => {
    if (piece.startsWith('\\')) return escapeFor(piece, inClass);
    if (!piece.startsWith('[:')) inClass = piece !== ']' && !(inClass && piece.endsWith(']'));
    return piece;
  });
}

export function unicodePattern(pattern: Typed): Typed {
  const hasClasses = textMatches(pattern, /\\[pdsw]/i);
  if (hasClasses === undefined)
    return computed(UTF8, "CASE WHEN contains($1, '\\') THEN spice_pattern($1) ELSE $1 END", pattern);
  return hasClasses ? text(translatePattern(textOf(pattern) as string)) : pattern;
}
