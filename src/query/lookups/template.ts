/** Text with holes: a number stands for the statement's literal at that position. */
export type Template = readonly (string | number)[];

const FIRST_MARK = 987_654_321_000_000_000n;
const MARK = /'987654321000000(\d{3})'|987654321000000(\d{3})(?:\.5)?/;

/** A literal of the same type that tells its position. */
export const markFor = (literal: string, at: number): string =>
  literal[0] === "'"
    ? `'${FIRST_MARK + BigInt(at)}'`
    : `${FIRST_MARK + BigInt(at)}${literal.includes('.') ? '.5' : ''}`;

/** Cuts text at its marks. */
export function templateOf(marked: string): Template {
  const pieces: (string | undefined)[] = marked.split(MARK);
  return pieces.flatMap((piece, at) => (piece === undefined ? [] : at % 3 === 0 ? piece : Number(piece)));
}

export const holesOf = (template: Template): number[] => template.filter((piece) => typeof piece === 'number');

export function filled(template: Template, literals: readonly string[]): string {
  let text = '';
  for (const piece of template) text += typeof piece === 'string' ? piece : literals[piece];
  return text;
}
