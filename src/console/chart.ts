import { element, shape } from './dom.ts';
import { isNumeric, type Result } from './result.ts';

const MARGIN = { left: 70, right: 24, top: 40, bottom: 36 };
const MAX_BARS = 60;
const CHARACTER_WIDTH = 7;

/** Round numbers that span the values and zero. */
function ticksFor(values: readonly number[]): number[] {
  const low = Math.min(0, ...values);
  const high = Math.max(0, ...values);
  const rough = (high - low || 1) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((each) => each * power >= rough) ?? 10);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.max(2, Math.ceil(high / step) - first + 1) }, (_, at) => (first + at) * step);
}

/** The first numeric column against the first column, in the rows' order: bars, or a line for dates and many rows. */
export function chartOf(result: Result, width: number, height: number): Element {
  const { columns, rows } = result;
  const measure = [...columns.keys()].find((at) => (at > 0 || columns.length === 1) && isNumeric(result, at));
  if (measure === undefined)
    return element('p', 'message faint', 'A chart needs a label in the first column, and numbers in another.');
  const points = rows.map((row, at) => ({
    label: measure > 0 ? (row[0] ?? 'NULL') : String(at + 1),
    text: row[measure] ?? null,
    at,
  }));
  const known = points.filter(({ text }) => text !== null);
  const ticks = ticksFor(known.map(({ text }) => Number(text)));
  const [low = 0, high = 1] = [ticks[0], ticks.at(-1)];
  const slot = (width - MARGIN.left - MARGIN.right) / points.length;
  const x = (at: number): number => MARGIN.left + (at + 0.5) * slot;
  const y = (value: number): number =>
    height - MARGIN.bottom - ((value - low) / (high - low)) * (height - MARGIN.top - MARGIN.bottom);

  const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 4 });
  const grid = ticks.flatMap((tick) => [
    shape('line', { x1: MARGIN.left, x2: width - MARGIN.right, y1: y(tick), y2: y(tick) }),
    shape('text', { x: MARGIN.left - 8, y: y(tick) + 4, 'text-anchor': 'end' }, compact.format(tick)),
  ]);
  const longest = Math.min(16, Math.max(...points.map(({ label }) => label.length)));
  const every = Math.ceil(((longest + 1) * CHARACTER_WIDTH) / slot);
  const labels = points
    .filter(({ at }) => at % every === 0)
    .map(({ label, at }) =>
      shape('text', { x: x(at), y: height - 14, 'text-anchor': 'middle' }, label.slice(0, longest)),
    );
  const isLine = points.length > MAX_BARS || points.every(({ label }) => /^\d{4}-\d\d/.test(label));
  const marks = known.map(({ label, text, at }) => {
    const tip = shape('title', {}, `${label}: ${text}`);
    const top = y(Number(text));
    if (isLine) return shape('circle', { cx: x(at), cy: top, r: 2 }, tip);
    return shape(
      'rect',
      { x: x(at) - slot * 0.35, width: slot * 0.7, y: Math.min(top, y(0)), height: Math.abs(top - y(0)) },
      tip,
    );
  });
  const line =
    isLine && shape('polyline', { points: known.map(({ text, at }) => `${x(at)},${y(Number(text))}`).join(' ') });
  const title = measure > 0 ? `${columns[measure]} by ${columns[0]}` : `${columns[0]}`;
  const heading = shape('text', { x: MARGIN.left, y: 22 }, title);
  return shape(
    'svg',
    { viewBox: `0 0 ${width} ${height}`, role: 'img', 'aria-label': title },
    heading,
    ...grid,
    ...labels,
    line,
    ...marks,
  );
}
