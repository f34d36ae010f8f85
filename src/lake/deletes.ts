import pMap from 'p-map';
import type { Batch } from '../contracts/batch.ts';
import { INT32, INT64, UINT32, UTF8 } from '../contracts/types.ts';
import { bytesOf } from '../encoding/layout.ts';
import { quoteIdentifier } from '../sql/quote.ts';
import type { DataFile, Deletes, EqualityDeletes, LakeColumn, PositionDeletes } from './model.ts';
import { type Extra, type FilesRequest, type ParquetFiles, POSITION, type ScanContext } from './parquet-files.ts';

const [NUMBER, NAME, SEQUENCE, SCOPE] = ['spice:file', 'spice:name', 'spice:sequence', 'spice:scope'] as const;
const [number, name, sequence, scope] = [NUMBER, NAME, SEQUENCE, SCOPE].map(quoteIdentifier);

type Sequenced = Pick<DataFile, 'sequence'> & { readonly scope?: string | undefined };

const sequenceExtra: Extra<Sequenced> = { name: SEQUENCE, type: INT64, valueOf: (file) => String(file.sequence ?? 0) };
const scopeExtra: Extra<Sequenced> = { name: SCOPE, type: UTF8, valueOf: (file) => file.scope ?? null };

/** A column may have been dropped since, and its name taken by another. */
const byId = (column: LakeColumn) => ({ column, as: `spice:field ${column.id}` });

export const unionOf = (selects: readonly string[]): string => `(${selects.join(' UNION ALL ')})`;

async function stagedVectors(files: readonly DataFile[], context: ScanContext): Promise<string> {
  const positionsOf = (file: DataFile) => file.deletes.find((each) => each.kind === 'vector')?.positions(context);
  const vectors = await pMap(files, positionsOf, { concurrency: context.concurrency });
  async function* batches(): AsyncGenerator<Batch> {
    for (const [at, positions] of vectors.entries()) {
      if (!positions) continue;
      const { length } = positions;
      const columns = [new Int32Array(length).fill(at), positions];
      yield { length, columns: columns.map((values) => ({ length, nullCount: 0, values: bytesOf(values) })) };
    }
  }
  const schema = [
    { name: 'file', type: INT32 },
    { name: 'position', type: UINT32 },
  ];
  const staged = await context.engine.stage(schema, batches(), context.signal);
  context.hold(staged);
  return staged.sql;
}

function equalityGroups(all: readonly Deletes[]): EqualityDeletes[][] {
  const groups = new Map<string, EqualityDeletes[]>();
  for (const each of all.filter((deletes) => deletes.kind === 'equality')) {
    const key = `${each.scope === undefined} ${each.columns.map(({ id }) => id)}`;
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)?.push(each);
  }
  return [...groups.values()];
}

/** The rows of files that have deletes, less the deleted ones. */
export async function liveRows(
  parquet: ParquetFiles,
  files: readonly DataFile[],
  { wanted, filters }: FilesRequest<DataFile>,
  context: ScanContext,
): Promise<string[]> {
  const all = [...new Set(files.flatMap(({ deletes }) => deletes))];
  const extras = new Set<Extra<DataFile>>();
  const compared = new Map<string, LakeColumn>();
  const joins: string[] = [];
  const antiJoin = (selects: readonly string[], ...conditions: string[]): void => {
    const alias = `d${joins.length}`;
    const on = conditions.join(' AND ').replaceAll('deleted.', `${alias}.`);
    if (selects.length > 0) joins.push(`ANTI JOIN ${unionOf(selects)} AS ${alias} ON ${on}`);
  };

  if (all.some(({ kind }) => kind === 'vector')) {
    const numbers = new Map(files.map((file, at) => [file, String(at)]));
    extras.add({ name: NUMBER, type: INT32, valueOf: (file) => numbers.get(file) ?? null });
    const vectors = `FROM ${await stagedVectors(files, context)}`;
    antiJoin([vectors], `deleted.file = t.${number}`, `deleted.position = t.${POSITION}`);
  }
  const positions = all.filter((each): each is PositionDeletes => each.kind === 'positions');
  if (positions[0]) {
    const [path, place] = positions[0].columns;
    const request = {
      wanted: [
        { column: path, as: 'path' },
        { column: place, as: 'position' },
      ],
      extras: [sequenceExtra],
    };
    extras.add({ name: NAME, type: UTF8, valueOf: (file) => file.name ?? null }).add(sequenceExtra);
    antiJoin(
      await parquet.selects(positions, request, context),
      `deleted.path = t.${name} AND deleted.position = t.${POSITION}`,
      `deleted.${sequence} >= t.${sequence}`,
    );
  }
  for (const group of equalityGroups(all)) {
    const first = group[0] as EqualityDeletes;
    const keys = first.columns.map(byId);
    for (const { column, as } of keys) compared.set(as, column);
    extras.add(sequenceExtra).add(scopeExtra);
    antiJoin(
      await parquet.selects<EqualityDeletes>(group, { wanted: keys, extras: [sequenceExtra, scopeExtra] }, context),
      ...keys.map(({ as }) => `deleted.${quoteIdentifier(as)} IS NOT DISTINCT FROM t.${quoteIdentifier(as)}`),
      `deleted.${sequence} > t.${sequence}`,
      first.scope === undefined ? 'true' : `deleted.${scope} = t.${scope}`,
    );
  }
  const request = {
    wanted: [...wanted, ...[...compared.values()].map(byId)],
    extras: [...extras],
    withPositions: all.some(({ kind }) => kind !== 'equality'),
    filters,
  };
  const rows = await parquet.selects(files, request, context);
  const columns = wanted.map(({ as }) => `t.${quoteIdentifier(as)}`).join(', ') || 'NULL AS nothing';
  return rows.length > 0 ? [`SELECT ${columns} FROM ${unionOf(rows)} AS t ${joins.join(' ')}`] : [];
}
