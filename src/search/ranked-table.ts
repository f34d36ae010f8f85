import { contextOf } from '../ai/call-context.ts';
import type { Batch } from '../contracts/batch.ts';
import type { Engine } from '../contracts/engine.ts';
import type { Table } from '../contracts/table.ts';
import { type Field, FLOAT64, type Schema, UTF8 } from '../contracts/types.ts';
import { findField } from '../datasets/copy/columns.ts';
import { Workspace } from '../datasets/copy/workspace.ts';
import { quoteIdentifier } from '../sql/quote.ts';
import { SCORE } from './hits.ts';
import { type Ranking, ranked } from './search.ts';

/** A call whose arguments are sound. Its datasets need not have loaded until it is opened. */
export interface Bound {
  readonly weight: number;
  readonly scoreNames: readonly string[];
  readonly mostRows: number;
  /** With `enough`, the ranking may end after that many rows. */
  open(enough?: number): Ranking;
}

/** A column of the table keeps its name, so where it has a `score`, the search's is only under `_score`. */
export function rankedTable({ open, scoreNames, mostRows }: Bound, engine: Engine): Table {
  const { columns, matches } = open();
  const parts = matches.filter(({ isPart }) => isPart).map(({ field }) => field);
  const isFree = ({ name }: Field): boolean => !findField(columns, name);
  const match = parts.length > 0 ? [{ name: 'match', type: UTF8 }].find(isFree) : undefined;
  const scores: Schema = scoreNames.map((name) => ({ name, type: FLOAT64 })).filter(isFree);
  const schema = [...columns, ...(match ? [match] : []), ...scores];

  async function select(ranking: Ranking, fields: Schema, work: Workspace): Promise<string> {
    const wanted = fields.flatMap((field) => (field === match ? parts : scores.includes(field) ? [] : field));
    const rows = await ranked(ranking, work, wanted, contextOf(work.signal));
    const list = fields.map((field) => {
      const from = field === match ? parts : [scores.includes(field) ? SCORE : field];
      const names = from.map(({ name }) => quoteIdentifier(name));
      return `${field === match ? `coalesce(${names})` : names} AS ${quoteIdentifier(field.name)}`;
    });
    return `SELECT ${list.join(', ') || '*'} FROM ${rows.sql}`;
  }

  async function first(fields: Schema, limit: number, signal: AbortSignal): Promise<Batch[]> {
    const ranking = open(limit);
    const scored = fields.map((field) => (scores.includes(field) ? SCORE : field));
    const batch = await ranking.rowsFromIndex?.(scored, contextOf(signal));
    if (batch) return batch.length > 0 ? [batch] : [];
    return Workspace.lend(engine, signal, async (work) => {
      const sql = `${await select(ranking, fields, work)} LIMIT ${limit}`;
      return (await engine.batches(sql, { signal })).batches;
    });
  }

  return {
    schema,
    index: { ranked: { scores: scores.map(({ name }) => name), mostRows, first } },
    async scan(request, signal) {
      const work = new Workspace(engine, signal);
      try {
        const fields = schema.filter(({ name }) => request.columns.includes(name));
        return { kind: 'relation', sql: `(${await select(open(), fields, work)})`, release: () => work.release() };
      } catch (error) {
        work.release();
        throw error;
      }
    },
  };
}
