import { ownQuery } from './api.ts';
import { byId, element } from './dom.ts';

const KEYWORDS =
  'SELECT FROM WHERE GROUP ORDER HAVING LIMIT OFFSET JOIN LEFT DISTINCT BETWEEN UNION WITH CASE WHEN THEN ELSE DESCRIBE EXPLAIN'.split(
    ' ',
  );
const MAX_SUGGESTIONS = 8;
const LINE_HEIGHT = 21;

export const quotedName = (name: string): string =>
  /^[a-z_]\w*$/i.test(name) ? name : `"${name.replaceAll('"', '""')}"`;

interface ColumnRow {
  readonly table_catalog: string;
  readonly table_schema: string;
  readonly table_name: string;
  readonly column_name: string;
}

function tableOf({ table_catalog: catalog, table_schema: schema, table_name: table }: ColumnRow): string {
  const parts = catalog !== 'spice' ? [catalog, schema, table] : schema !== 'public' ? [schema, table] : [table];
  return parts.map(quotedName).join('.');
}

/** The SQL box. It offers tables, the columns of the tables that the text names, and keywords. */
export class Editor {
  readonly #box = byId<HTMLTextAreaElement>('sql');
  readonly #list = byId('suggestions');
  #columns: readonly (readonly [table: string, column: string])[] = [];
  #offered: string[] = [];
  #chosen = 0;

  constructor(run: () => void) {
    this.#box.addEventListener('input', () => this.#offer(this.#matches()));
    for (const event of ['blur', 'click']) this.#box.addEventListener(event, () => this.#offer([]));
    this.#box.addEventListener('keydown', (event) => {
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (event.key === 'Enter' && (event.ctrlKey || event.metaKey)) {
        this.#offer([]);
        run();
      } else if (this.#offered.length === 0) return;
      else if (event.key === 'Tab') this.#accept(this.#chosen);
      else if (event.key === 'Escape') this.#offer([]);
      else if (step) this.#offer(this.#offered, (this.#chosen + step + this.#offered.length) % this.#offered.length);
      else return;
      event.preventDefault();
    });
  }

  get sql(): string {
    return this.#box.value;
  }

  set sql(text: string) {
    this.#box.value = text;
    this.#box.focus();
  }

  async learnNames(): Promise<void> {
    const rows = await ownQuery<ColumnRow>(
      'SELECT table_catalog, table_schema, table_name, column_name FROM information_schema.columns',
    );
    this.#columns = rows.map((row) => [tableOf(row), quotedName(row.column_name)]);
  }

  get #before(): string {
    return this.sql.slice(0, this.#box.selectionStart);
  }

  get #word(): string {
    return /\w*$/.exec(this.#before.slice(-200))?.[0] ?? '';
  }

  #matches(): string[] {
    const word = this.#word.toLowerCase();
    const text = this.sql.toLowerCase();
    const named = this.#columns.filter(([table]) => text.includes(table.toLowerCase()));
    const columns = (named.length > 0 ? named : this.#columns).map(([, column]) => column);
    const tables = this.#columns.map(([table]) => table);
    const pool = /\b(from|join|describe)\s+\w*$/i.test(this.#before.slice(-200))
      ? tables
      : [...columns, ...tables, ...KEYWORDS];
    const fits = (name: string): boolean =>
      name.toLowerCase() !== word && name.toLowerCase().replace(/^"/, '').startsWith(word);
    return word ? [...new Set(pool)].filter(fits).slice(0, MAX_SUGGESTIONS) : [];
  }

  #offer(names: string[], chosen = 0): void {
    this.#offered = names;
    this.#chosen = chosen;
    const items = names.map((name, at) => {
      const item = Object.assign(element('div', 'suggestion', name), {
        role: 'option',
        ariaSelected: String(at === chosen),
      });
      item.addEventListener('mousedown', (event) => {
        event.preventDefault();
        this.#accept(at);
      });
      return item;
    });
    const lines = this.#before.split('\n');
    this.#list.style.top = `${lines.length * LINE_HEIGHT + 12 - this.#box.scrollTop}px`;
    this.#list.style.left = `min(${(lines.at(-1)?.length ?? 0) - this.#word.length}ch, 70%)`;
    this.#list.replaceChildren(...items);
    this.#list.hidden = names.length === 0;
  }

  #accept(at: number): void {
    const end = this.#box.selectionStart;
    this.#box.setRangeText(this.#offered[at] ?? '', end - this.#word.length, end, 'end');
    this.#offer([]);
  }
}
