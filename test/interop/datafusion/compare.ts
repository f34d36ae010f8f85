import { tableOf } from '../../support/typed-slt.ts';

/** Numbers by their value to 9 digits, since a literal such as 1.5 is a decimal here and a float in DataFusion. */
const byValue = (cell) =>
  cell.replace(
    /-?\d+\.\d+(e[-+]?\d+)?|-?\d+e[-+]?\d+|^-?\d+$/g,
    (number) => `${Number(Number(number).toPrecision(9))}`,
  );

/** An Arrow stream's rows in a fixed order. */
export async function valuesOf(bytes) {
  const { fields, rows } = await tableOf(bytes);
  const isNumeric = fields.map(({ type }) => /Float|Decimal|^Int\d/.test(type));
  return rows
    .map((row) => row.map((cell, at) => (isNumeric[at] ? byValue(cell) : cell)).join(' | '))
    .sort()
    .join(' ; ');
}
