/* The forms that the values of each column have, in a sample of the records. */
import { DRESSED_BIT, formBitSql, MAYBE_OTHER_BIT, TEXT_BIT } from './forms.ts';

type Rows = (sql: string) => Promise<Record<string, unknown>[]>;

/** More different words than this make a column text by nature, and not by accident. */
export const FEW_VALUES = 3;

export class ColumnSample {
  bits = 0;
  /** By a form's bit: how many values have it, and the first few. */
  readonly forms = new Map<number, { count: number; examples: Set<string> }>();

  add(bits: number, count: number, examples: readonly string[]): void {
    this.bits |= bits;
    const bit = bits & ~DRESSED_BIT;
    if (bit === 0) return;
    const form = this.forms.get(bit) ?? { count: 0, examples: new Set() };
    this.forms.set(bit, form);
    form.count += count;
    for (const example of examples) if (form.examples.size <= FEW_VALUES) form.examples.add(example);
  }
}

/**
 * `cells` has the columns `place`, `value` and `times`. All go through one expression, so that a wide file does not
 * compile its patterns for each column. `bare` is SQL for a value without what surrounds it.
 */
export async function addCells(
  cells: string,
  bare: string,
  rows: Rows,
  columnAt: (place: number) => ColumnSample,
): Promise<void> {
  const survey = (withOthers: boolean) =>
    rows(`SELECT place, bits, sum(times)::BIGINT AS times, min(value, ${FEW_VALUES + 1}) AS examples FROM (
      SELECT *, ${formBitSql('bare', withOthers)} | if(bare IS DISTINCT FROM value, ${DRESSED_BIT}, 0) AS bits
      FROM (SELECT *, ${bare} AS bare FROM (${cells}) WHERE value IS NOT NULL)) GROUP BY place, bits`);
  const first = await survey(false);
  const withBit = (bit: number) => first.filter(({ bits }) => (Number(bits) & bit) !== 0);
  const wordy = new Set(
    withBit(TEXT_BIT).flatMap(({ place, examples }) => ((examples as string[]).length > FEW_VALUES ? [place] : [])),
  );
  const found = withBit(MAYBE_OTHER_BIT).some(({ place }) => !wordy.has(place)) ? await survey(true) : first;
  for (const { place, bits, times, examples } of found)
    columnAt(Number(place)).add(Number(bits), Number(times), examples as string[]);
}
