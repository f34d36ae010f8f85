// Usage: node bench/chart.js
// Draws docs/performance.svg and docs/applications.svg from the tables in docs/performance.md.
import { readFileSync, writeFileSync } from 'node:fs';

const docs = (name) => new URL(`../docs/${name}`, import.meta.url);
const LINE = 22;
const LABELS = 470;
const MIDDLE = 580;
const PER_DOUBLING = 46;
const WIDTH = 900;

/** The cells of each table row in a section. */
const rowsOf = (heading) =>
  readFileSync(docs('performance.md'), 'utf8')
    .split('\n## ')
    .find((text) => text.startsWith(heading))
    .split('\n')
    .map((line) => line.split('|').map((cell) => cell.replace(/[`*]/g, '').trim()));

function draw(file, title, bars) {
  const shapes = bars.map(({ label, speed, missed }, at) => {
    const y = 40 + at * LINE;
    const length = Math.round(Math.log2(speed) * PER_DOUBLING);
    return `<text x="${LABELS}" y="${y + 12}" text-anchor="end">${label}</text>
<rect x="${MIDDLE + Math.min(0, length)}" y="${y}" width="${Math.max(1, Math.abs(length))}" height="15" fill="${missed ? '#c2410c' : '#0f766e'}"/>
<text x="${MIDDLE + Math.max(0, length) + 6}" y="${y + 12}">${speed.toPrecision(2)}×${missed ? ', target missed' : ''}</text>`;
  });
  const height = 50 + bars.length * LINE;
  writeFileSync(
    docs(file),
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="12">
<title>${title}</title>
<rect width="100%" height="100%" fill="white"/>
<text x="${MIDDLE}" y="22" text-anchor="middle" font-weight="bold">${title}, on a logarithmic scale</text>
<path d="M${MIDDLE} 34V${height - 10}" stroke="gray"/>
${shapes.join('\n')}
</svg>
`,
  );
}

let work;
const targets = rowsOf('Speed')
  .filter((cells) => Number(cells[5]) > 0 && /met|missed/.test(cells[6]))
  .map(([, , named, ours, floor, ratio, target]) => {
    work = named || work;
    const speed = ours.includes('/s') ? Number(ratio) : 1 / ratio;
    return { label: `${work}, beside ${floor.split(', ').at(-1)}`, speed, missed: target.includes('missed') };
  });
draw('performance.svg', "Speed as a multiple of the other's", targets);

const statements = rowsOf('Beside Postgres')
  .filter(([, name = '']) => /, prepared: (?!slowest)|, with literals: /.test(name))
  .map(([, name, , , ratio, target]) => ({
    label: name.replace(/, prepared(?!: geometric)/, ''),
    speed: Number(ratio),
    missed: target.includes('missed'),
  }));
draw('applications.svg', "Answers a second, as a multiple of Postgres's", statements);
