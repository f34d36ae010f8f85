/* Shows datasets to Spark: it reads the same Parquet files, or the same table over JDBC. */

import type { RemoteSelect } from '../../../contracts/remote.ts';
import type { ParquetFile } from '../../../contracts/table.ts';
import type { Field, Schema } from '../../../contracts/types.ts';
import type { DataSource } from '../../../drivers/spark/protocol.ts';
import { sparkName, sparkString, sparkType } from '../../../sql/dialects/spark.ts';
import { outputName, printSelect } from '../../../sql/remote/select.ts';
import type { TableSource } from '../federated/table-source.ts';

/** Each takes a request, and a branch of the plan. */
const MAX_VIEWS = 1000;
const SCHEMES: Readonly<Record<string, string>> = { s3: 's3a', s3a: 's3a', gs: 'gs', gcs: 'gs' };

/** Why a query stays here. */
export class StaysLocal extends Error {}

export interface Registration {
  /** A query over `views` that gives the columns `c0`, `c1` and so on, numbered as in the table's schema. */
  readonly sql: string;
  readonly views: ReadonlyMap<string, DataSource>;
}

/** Spark takes a path for a pattern, and passes over names that it takes for hidden. */
function sparkPath(location: string, label: string): string {
  const [, scheme = '', rest = ''] = /^(\w+):\/\/(.*)$/s.exec(location) ?? [];
  const uri = location.startsWith('/')
    ? `file://${location}`
    : scheme === 'file'
      ? location
      : SCHEMES[scheme] && `${SCHEMES[scheme]}://${rest}`;
  if (!uri || /\/[._][^/]*$/.test(uri)) throw new StaysLocal(`the files of ${label} are not where Spark reads`);
  return uri.replace(/[\\*?[\]{}]/g, '\\$&');
}

function ofFiles(
  files: readonly ParquetFile[],
  { label, schema }: TableSource,
  wanted: Schema,
  prefix: string,
): Registration {
  const groups = new Map<string, ParquetFile[]>();
  for (const file of files) {
    const key = JSON.stringify(wanted.map(({ name }) => file.stored.get(name) ?? [file.constants.get(name) ?? null]));
    if (!groups.get(key)?.push(file)) groups.set(key, [file]);
  }
  if (groups.size > MAX_VIEWS) throw new StaysLocal(`${label} has more than ${MAX_VIEWS} partitions`);
  const views = new Map<string, DataSource>();
  const list = (file?: ParquetFile): string =>
    wanted
      .map((field) => {
        const stored = file?.stored.get(field.name);
        const constant = file?.constants.get(field.name) ?? null;
        if (constant !== null && field.type.kind === 'binary') throw new StaysLocal(`${label} is partitioned by bytes`);
        const value =
          stored === undefined
            ? `CAST(${constant === null ? 'NULL' : sparkString(constant)} AS ${sparkType(field.type)})`
            : sparkName(stored);
        return `${value} AS ${outputName(schema.indexOf(field))}`;
      })
      .join(', ') || '1';
  const selects = [...groups.values()].map((group, at) => {
    const [{ stored }] = group as [ParquetFile];
    const columns = wanted
      .filter(({ name }) => stored.has(name))
      .map(({ name, type }) => `${sparkName(stored.get(name) as string)} ${sparkType(type)}`);
    const paths = group.map(({ location }) => sparkPath(location, label));
    // A schema saves Spark from reading one, and even a count needs some column in it.
    views.set(`${prefix}_${at}`, {
      format: 'parquet',
      schema: columns.join(', ') || '`spice:none` INT',
      options: {},
      paths,
    });
    return `SELECT ${list(group[0])} FROM ${prefix}_${at}`;
  });
  return { views, sql: selects.join(' UNION ALL ') || `SELECT ${list()} WHERE false` };
}

/** Values travel as text, which the time zone of Spark's JVM cannot shift. Its filters would meet the source's collation. */
function ofJdbc(
  remote: RemoteSelect,
  options: DataSource['options'],
  { schema, label }: TableSource,
  wanted: Schema,
  name: string,
): Registration {
  const terms = wanted.map((field) => remote.columns[schema.indexOf(field)]);
  const odd = wanted.find(({ type }, at) => terms[at]?.opaque || type.kind === 'binary');
  if (odd) throw new StaysLocal(`the column ${odd.name} of ${label} cannot be read exactly over JDBC`);
  const columns = terms.flatMap((term) => (term ? { ...term, sql: `CAST(${term.sql} AS text)` } : []));
  const list = wanted.map(
    (field: Field, at) => `CAST(${outputName(at)} AS ${sparkType(field.type)}) AS ${outputName(schema.indexOf(field))}`,
  );
  const own = {
    dbtable: `(${printSelect({ ...remote, columns })}) spice`,
    pushDownPredicate: 'false',
    fetchsize: '10000',
  };
  return {
    sql: `SELECT ${list.join(', ') || '1'} FROM ${name}`,
    views: new Map([[name, { format: 'jdbc', options: { ...options, ...own }, paths: [] }]]),
  };
}

/** `wanted` are the columns that the query reads. `name` is a word that no other table has. */
export async function registrationOf(
  source: TableSource,
  wanted: Schema,
  name: string,
  signal: AbortSignal,
): Promise<Registration> {
  const { table, label } = source;
  const odd = wanted.find(({ type }) => !sparkType(type));
  if (odd) throw new StaysLocal(`the type of the column ${odd.name} of ${label} is not sent to Spark`);
  const files = await table.refresh?.parts?.parquetFiles?.(signal);
  if (typeof files === 'string') throw new StaysLocal(`${label} ${files}`);
  if (files) return ofFiles(files, source, wanted, name);
  const options = table.remote?.source.jdbcOptions?.();
  if (table.remote && options) return ofJdbc(table.remote, options, source, wanted, name);
  throw new StaysLocal(`${label} is accelerated, or its source is not one that Spark is sent to`);
}
