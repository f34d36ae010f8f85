import type { TypedRelation } from '../../contracts/engine.ts';
import { unionOf } from '../../sql/relations.ts';
import type { LastRow, Position } from '../copy/position.ts';
import { type HeldRows, tableOver, type Workspace } from '../copy/workspace.ts';
import { type HeldFiles, lastRowOf } from './last-rows.ts';
import { beginsWithAny, headId, type Survey, type SurveyedFile } from './parts.ts';
import type { Refresh } from './refresh.ts';

/** Each costs a scan of its own, so only the newest files are taken to be still written to. */
const MAX_OPEN_FILES = 32;
const MAX_LAST_ROWS = 100;

/** Reads the files of one `append`. A CSV file that ends in mid-line is read just once, so the row noted is the one loaded. */
export class FileReader {
  readonly held: HeldFiles;
  readonly #refresh: Refresh;
  readonly #work: Workspace;
  readonly #survey: Survey;

  private constructor(refresh: Refresh, work: Workspace, survey: Survey, held: HeldFiles) {
    this.#refresh = refresh;
    this.#work = work;
    this.#survey = survey;
    this.held = held;
  }

  static async open(refresh: Refresh, work: Workspace, survey: Survey): Promise<FileReader> {
    const { endsInMidLine } = survey;
    const files = survey.files.filter(({ state }) => state !== 'unchanged').sort((a, b) => a.modified - b.modified);
    const continuesLastRow = beginsWithAny(Object.values(refresh.copy.position.lastRows ?? {}).map(({ head }) => head));
    async function mustHold({ key, head }: SurveyedFile, at: number): Promise<boolean> {
      if (continuesLastRow(head)) return true;
      if (!head || !endsInMidLine || at < files.length - MAX_OPEN_FILES) return false;
      const mayBeHeaderOnly = !String(head).trimEnd().includes('\n');
      return mayBeHeaderOnly || endsInMidLine(key, work.signal);
    }
    const held = new Map<SurveyedFile, HeldRows>();
    for (const [at, file] of files.entries()) {
      if (await mustHold(file, at)) held.set(file, await work.hold(await work.scan(survey.only([file]))));
    }
    return new FileReader(refresh, work, survey, held);
  }

  /** The rows that belong in the copy, in the order of the files, from a time on if one is given. */
  async read(files: readonly SurveyedFile[], since?: bigint): Promise<TypedRelation> {
    const runs: (HeldRows | SurveyedFile[])[] = [];
    for (const file of files) {
      const rows = this.held.get(file);
      const last = runs.at(-1);
      if (!rows && Array.isArray(last)) last.push(file);
      else runs.push(rows ?? [file]);
    }
    const parts: string[] = [];
    for (const run of runs) {
      const table = Array.isArray(run) ? this.#survey.only(run) : tableOver(run);
      parts.push((await this.#refresh.read(this.#work, table, since)).sql);
    }
    return unionOf(parts, this.#refresh.schema);
  }

  /** What to record once the files are loaded. */
  async position(before: Position): Promise<Position> {
    const { files, parts } = this.#survey;
    const unchanged = new Set(files.filter(({ state }) => state === 'unchanged').map(({ id }) => id));
    const lastRows: [string, LastRow][] = Object.entries(before.lastRows ?? {}).filter(([id]) => unchanged.has(id));
    for (const [{ id, head }, rows] of this.held) {
      const last = head && (await lastRowOf(this.#work, head, rows));
      if (last) lastRows.push([id, last]);
    }
    // Every file begins like one that has only a header.
    const heads = files.flatMap((file) => (file.head && this.held.get(file)?.rowCount !== 0 ? headId(file.head) : []));
    return {
      parts,
      heads: [...new Set([...(before.heads ?? []), ...heads])],
      lastRows: Object.fromEntries(lastRows.slice(-MAX_LAST_ROWS)),
    };
  }
}
