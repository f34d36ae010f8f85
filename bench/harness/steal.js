import { existsSync, readFileSync } from 'node:fs';

const STAT = '/proc/stat';
const STOLEN = 7;

const ticks = () =>
  existsSync(STAT)
    ? readFileSync(STAT, 'utf8')
        .split(/\s+/, STOLEN + 2)
        .slice(1)
        .map(Number)
    : [];

/** Gives a function for the percentage of processor time that other tenants of the host have taken since. */
export function watchSteal() {
  const before = ticks();
  return () => {
    const spent = ticks().map((count, at) => count - before[at]);
    return Math.round((100 * spent[STOLEN]) / spent.reduce((sum, count) => sum + count, 0)) || 0;
  };
}
