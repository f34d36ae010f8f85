/* Warnings about what the owner of a file may have meant otherwise. */
import type { Dialect } from './dialect.ts';
import { bitsOf, DRESSED_BIT, TEXT_BIT } from './forms.ts';
import { type ColumnSample, FEW_VALUES } from './sample.ts';
import { couldBeDates, couldBeNumbers, couldBeTyped } from './types.ts';

export const NULL_MARKER = /^\s*(n\/?a|n\.a\.|#n\/a|null|none|nil|\\N|-+|\?|\.)\s*$/i;
const TOTAL =
  /^\W*((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|summa|somme|gesamt\w*|razem|итого|合计|合計)(?![\p{L}\d])/iu;

export const shown = (value: unknown): string => JSON.stringify(String(value).slice(0, 60));

function reasonOf({ bits: all, forms }: ColumnSample, { prefix }: Dialect): string | undefined {
  const bits = all & ~DRESSED_BIT;
  const example = (mask: number): string => shown([...([...forms].find(([bit]) => bit & mask)?.[1].examples ?? [])][0]);
  const words = forms.get(TEXT_BIT);
  if (words) {
    const values = [...words.examples];
    const count = [...forms.values()].reduce((sum, form) => sum + form.count, 0);
    const areFew =
      values.length <= FEW_VALUES && (words.count * 2 <= count || values.every((each) => NULL_MARKER.test(each)));
    // Leading zeros and long runs of digits are codes.
    if (!areFew || values.some((each) => /^\d+$/.test(each)) || !couldBeTyped(bits & ~TEXT_BIT)) return undefined;
    return `it has ${values.map(shown).join(' and ')} among numbers or dates. If that stands for no value, list it in ${prefix}_null_values.`;
  }
  if (bits & bitsOf('withSymbol')) {
    return `it has ${example(bitsOf('withSymbol'))}. Set ${prefix}_strip_symbols to true to read the numbers alone.`;
  }
  if (couldBeDates(bits))
    return `its dates may put the day or the month first. Set ${prefix}_date_order to dmy or mdy.`;
  const marked = bits & ~bitsOf('integer', 'decimal', 'longInteger', 'longDecimal');
  if (marked === 0 || !couldBeNumbers(bits) || bits === bitsOf('dotGroups')) return undefined;
  return `dots or commas, as in ${example(marked)}, may mark decimals or thousands. Set ${prefix}_decimal_separator to '.' or ','.`;
}

/** For a column that stays text, if a parameter may give it another type. */
export function textAdvice(name: string, sample: ColumnSample, dialect: Dialect): string[] {
  const reason = reasonOf(sample, dialect);
  return reason ? [`The column '${name}' is read as text: ${reason}`] : [];
}

/** For a column of a sheet that is text because its cells are. */
export function textCellAdvice(name: string, { bits }: ColumnSample): string[] {
  if (!couldBeTyped(bits & ~DRESSED_BIT)) return [];
  return [
    `The column '${name}' is read as text, like its cells. To read them as numbers or dates, set xlsx_decimal_separator or xlsx_date_order.`,
  ];
}

export function totalAdvice(file: string, lastRow: readonly string[] = []): string[] {
  const label = lastRow.find((value) => value.trim() !== '') ?? '';
  if (lastRow.length < 2 || !TOTAL.test(label)) return [];
  return [
    `The last row of '${file}' is labelled ${shown(label)}. It is read as data, so if it is a total, sums count twice. Remove it, or filter it out in a view.`,
  ];
}
