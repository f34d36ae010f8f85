import { isDeepStrictEqual } from 'node:util';
import type { Term } from '../../../contracts/dialect.ts';
import type { DataType, Field, Schema } from '../../../contracts/types.ts';
import type { Expr, Query } from '../../../sql/ast.ts';
import { cast, column, selectFrom } from '../../../sql/build.ts';
import { isExactNumber } from '../../../sql/dialects/standard.ts';
import { INTEGER_SUM } from '../../../sql/remote/coercion.ts';
import { outputName } from '../../../sql/remote/select.ts';
import type { SentQuery, SplitQuery } from '../../../sql/remote/split.ts';
import { selectTable } from '../../../sql/remote/table.ts';
import { replacing } from '../../../sql/walk.ts';
import type { Describer } from '../../plan/describer.ts';
import { labelOf, sourcesOf, type TableSource } from './table-source.ts';

const isWide = (type: DataType): boolean => type.kind === 'decimal' && type.precision > 38;
const scaleOf = (type: DataType): number => (type.kind === 'decimal' ? type.scale : 0);

/** Whether the engine agrees with the translator on what each column holds. */
export function typesAgree(columns: readonly Term[], schema: Schema): boolean {
  const agree = (sent: DataType, wanted: DataType): boolean =>
    isExactNumber(sent) && isExactNumber(wanted)
      ? scaleOf(sent) === scaleOf(wanted) && !isWide(wanted)
      : isDeepStrictEqual(sent, wanted);
  return columns.length === schema.length && columns.every(({ type }, at) => agree(type, (schema[at] as Field).type));
}

function estimateOf({ remote }: SentQuery, inputs: readonly TableSource[]): number | undefined {
  if (remote.groupBy?.length === 0) return 1;
  const estimates = inputs.map(({ table }) => table.statistics?.estimatedRows ?? Number.POSITIVE_INFINITY);
  const rows = Math.min(Math.max(...estimates), remote.limit ?? Number.POSITIVE_INFINITY);
  return Number.isFinite(rows) ? rows : undefined;
}

/** A query that reads the source's answer as a table, under the names and types that the engine would give it. */
async function readingAnswer(sent: SentQuery, describer: Describer): Promise<Query | undefined> {
  const local = sent.local();
  const wanted = await describer.schemaOf(local, true);
  const schema = wanted.map(({ type }, at) => ({ name: outputName(at), type: isWide(type) ? INTEGER_SUM : type }));
  if (!typesAgree(sent.remote.columns, schema)) return undefined;
  const inputs = sourcesOf(local);
  const table = { ...selectTable(sent.remote, schema), statistics: { estimatedRows: estimateOf(sent, inputs) } };
  const source: TableSource = { schema, table, label: labelOf(inputs) };
  const items = wanted.map(({ name, type }, at) => {
    const read: Expr = column('spice_answer', outputName(at));
    return { expr: isWide(type) ? cast(read, 'HUGEINT') : read, alias: name };
  });
  return selectFrom({ kind: 'source', source, alias: 'spice_answer', columnAliases: [] }, items);
}

/**
 * The query with each sent part replaced by a table. Undefined if the engine finds that this would change
 * the result's columns, as when moving a condition has made a name ambiguous.
 */
export async function withSentParts(
  original: Query,
  { query, sent }: SplitQuery,
  describer: Describer,
): Promise<Query | undefined> {
  try {
    const answers = new Map<Query, Query | undefined>();
    for (const [node, part] of sent) answers.set(node, await readingAnswer(part, describer));
    const rewritten = replacing({ query: (node) => answers.get(node) }).query(query);
    const schemas = await Promise.all([original, rewritten].map((each) => describer.schemaOf(each, true)));
    return isDeepStrictEqual(schemas[0], schemas[1]) ? rewritten : undefined;
  } catch {
    return undefined;
  }
}
