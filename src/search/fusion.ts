import type { CallContext } from '../ai/call-context.ts';
import { SpiceError } from '../contracts/errors.ts';
import { arrowTypeName, type Field, type Schema, sameType } from '../contracts/types.ts';
import { fieldFor, findField } from '../datasets/copy/columns.ts';
import { type HeldRows, numbered, ROW, type Workspace } from '../datasets/copy/workspace.ts';
import { engineTypeName, quoteIdentifier } from '../sql/quote.ts';
import { columnList } from '../sql/relations.ts';
import { SCORE } from './hits.ts';
import type { DatasetIndexes } from './indexes.ts';
import type { Match, Ranking } from './search.ts';

export const USUAL_K = 60;

/** Makes older rows count for less. */
export interface Recency {
  readonly column: string;
  /** The factor, as SQL over an age in seconds. */
  factor(age: string): string;
}

export interface FusionSpec {
  readonly inputs: readonly { readonly ranking: Ranking; readonly weight: number }[];
  readonly k: number;
  readonly limit: number | undefined;
  readonly joinKey?: string | undefined;
  readonly recency?: Recency | undefined;
}

const [PART, TWIN, score] = ['spice:part', 'spice:twin', SCORE.name].map(quoteIdentifier);

const firstOfEach = <Item>(items: readonly Item[], nameOf: (item: Item) => string): Item[] =>
  items.filter(
    (item, at) => items.findIndex((other) => nameOf(other).toLowerCase() === nameOf(item).toLowerCase()) === at,
  );

function secondsOf({ name, type }: Field): string {
  if (type.kind === 'timestamp' || type.kind === 'date') return `epoch(${quoteIdentifier(name)})`;
  if (type.kind === 'utf8') return `epoch(${quoteIdentifier(name)}::TIMESTAMPTZ)`;
  if (type.kind === 'int' || type.kind === 'float') return `${quoteIdentifier(name)}::DOUBLE`;
  throw new SpiceError(
    'invalid_query',
    `time_column must hold times or Unix seconds, and '${name}' is ${arrowTypeName(type)}.`,
  );
}

/** Reciprocal rank fusion: a row scores `weight / (k + rank)` for each list that it is in. */
export class Fusion implements Ranking {
  readonly columns: Schema;
  readonly key: Schema;
  readonly matches: readonly Match[];
  readonly indexes: readonly DatasetIndexes[];

  readonly #spec: FusionSpec;
  /** The columns that tell whether two lists mean the same row. */
  readonly #identity: Schema;
  readonly #time: Schema;

  constructor(spec: FusionSpec) {
    const rankings = spec.inputs.map(({ ranking }) => ranking);
    const { joinKey, recency } = spec;
    this.#spec = spec;
    this.columns = firstOfEach(
      rankings.flatMap(({ columns }) => columns),
      ({ name }) => name,
    );
    const matches = rankings.flatMap((each) => each.matches);
    this.matches = firstOfEach([...matches.filter(({ isPart }) => isPart), ...matches], ({ column }) => column);
    this.indexes = rankings.flatMap(({ indexes }) => indexes);
    const inAll = ({ name }: Field): boolean => rankings.every(({ columns }) => findField(columns, name));
    const named =
      joinKey === undefined
        ? undefined
        : rankings.map(({ columns }) => fieldFor(columns, joinKey, 'join_key')).slice(0, 1);
    this.key = named ?? rankings.find(({ key }) => key.length > 0 && key.every(inAll))?.key ?? [];
    this.#identity =
      this.key.length > 0
        ? this.key
        : this.columns.filter((field) => inAll(field) && !field.name.endsWith('_embedding'));
    this.#time = recency ? [fieldFor(this.columns, recency.column, 'time_column')] : [];
    if (this.#identity.length === 0)
      throw new SpiceError(
        'invalid_query',
        'The searches of rrf have no column in common, so their rows cannot be matched.',
      );
    const clash = this.columns.find(({ name, type }) =>
      rankings.some(({ columns }) => !sameType(findField(columns, name)?.type ?? type, type)),
    );
    if (clash)
      throw new SpiceError(
        'invalid_query',
        `The searches of rrf give '${clash.name}' different types. Cast it in refresh_sql.`,
      );
  }

  async prepare(context: CallContext): Promise<void> {
    await Promise.all(this.#spec.inputs.map(({ ranking }) => ranking.prepare(context)));
  }

  async rank(work: Workspace, wanted: Schema): Promise<HeldRows> {
    const { inputs, k, limit, recency } = this.#spec;
    const fields = firstOfEach([...wanted, ...this.#identity, ...this.#time], ({ name }) => name);
    const identity = columnList(this.#identity);
    const lists = inputs.map(async ({ ranking, weight }, at) => {
      const offered = [...ranking.columns, ...ranking.matches.map(({ field }) => field)];
      const rows = await ranking.rank(
        work,
        fields.flatMap(({ name }) => findField(offered, name) ?? []),
      );
      const values = fields.map(
        ({ name, type }) =>
          (findField(offered, name) ? '' : `NULL::${engineTypeName(type)} AS `) + quoteIdentifier(name),
      );
      const twin = `row_number() OVER (PARTITION BY ${identity} ORDER BY ${ROW})`;
      // Where several lists give a value, a part of a text is a better match than all of it.
      const order = ranking.matches.some(({ isPart }) => isPart) ? at : inputs.length + at;
      return `SELECT ${values.join(', ')}, ${twin} AS ${TWIN}, '${weight}'::DOUBLE / (${k} + ${ROW}) AS ${PART}, ${order} AS "spice:list" FROM ${numbered(rows)}`;
    });
    // A list must not outlast the locks, so a failure waits for the others.
    await Promise.allSettled(lists);
    const firsts = fields
      .filter((field) => !this.#identity.some(({ name }) => name === field.name))
      .map(({ name }) => quoteIdentifier(name));
    const merged = [
      identity,
      ...firsts.map((name) => `arg_min(${name}, "spice:list") AS ${name}`),
      `sum(${PART} ORDER BY "spice:list") AS ${PART}`,
    ];
    const fused = `SELECT ${merged.join(', ')} FROM (${(await Promise.all(lists)).join(' UNION ALL ')}) GROUP BY ${identity}, ${TWIN}`;
    const [time] = this.#time;
    const age = time && `greatest(0, ${Date.now() / 1000} - ${secondsOf(time)})`;
    const factor = age && recency ? `if(${columnList(this.#time)} IS NULL, 0, ${recency.factor(age)})` : '1';
    const list = [...wanted.map(({ name }) => quoteIdentifier(name)), `${PART} * ${factor} AS ${score}`];
    const cut = limit === undefined ? '' : ` LIMIT ${limit}`;
    return work.select(`SELECT ${list.join(', ')} FROM (${fused}) ORDER BY ${score} DESC, ${identity}${cut}`, [
      ...wanted,
      SCORE,
    ]);
  }
}
