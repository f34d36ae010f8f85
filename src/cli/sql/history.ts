import { appendFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { messageOf } from '../../contracts/errors.ts';
import { printWarning } from '../terminal.ts';
import { withoutLayout } from './statements.ts';

export const HISTORY_SIZE = 1000;

/** Past statements, one a line, in a file that only its owner can read. Sessions append, so they can share it. */
export class History {
  /** Newest first, as readline wants them. */
  readonly entries: string[] = [];
  #path: string | undefined;

  constructor(path = join(homedir(), '.spice', 'sql_history')) {
    this.#path = path;
    this.#withFile(() => {
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      const lines = existsSync(path) ? readFileSync(path, 'utf8').split('\n').filter(Boolean) : [];
      const kept = lines.slice(-HISTORY_SIZE);
      this.entries.push(...kept.toReversed());
      if (lines.length > 2 * HISTORY_SIZE) writeFileSync(path, `${kept.join('\n')}\n`);
    });
  }

  add(statement: string): void {
    const entry = `${withoutLayout(statement)};`;
    // The prompt edits one line, so it could not give back a string that holds a line break.
    if (entry === this.entries[0] || entry.includes('\n')) return;
    this.entries.unshift(entry);
    this.#withFile((path) => appendFileSync(path, `${entry}\n`, { mode: 0o600 }));
  }

  #withFile(use: (path: string) => void): void {
    try {
      if (this.#path !== undefined) use(this.#path);
    } catch (error) {
      printWarning(`History will not be saved: ${messageOf(error)}`);
      this.#path = undefined;
    }
  }
}
