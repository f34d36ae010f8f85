import { createHash } from 'node:crypto';
import type { ParamSpecs } from '../contracts/params.ts';
import { arrowTypeName } from '../contracts/types.ts';
import type { DatasetConfig } from '../spicepod/config.ts';

/** Credentials are left out, so that rotating one keeps the stored copy. */
export function rowDecidingParams({ params }: DatasetConfig, specs: ParamSpecs): [string, string][] {
  const specOf = (name: string) => specs[name] ?? Object.values(specs).find(({ aliases }) => aliases?.includes(name));
  return Object.entries(params.values)
    .flatMap(([name, value]): [string, string][] => {
      if (specOf(name)?.keepsCopy) return [];
      if (!specOf(name)?.secret) return [[name, value]];
      if (!name.endsWith('connection_string')) return [];
      return [[name, value.replace(/(?<=:\/\/[^:/@]*):[^@]*@|password\s*=\s*('(?:[^'\\]|\\.)*'|[^\s&;]*)/gi, '')]];
    })
    .sort(([a], [b]) => (a < b ? -1 : 1));
}

/**
 * A digest of the settings that decide a copy's rows. It is stored, so what goes into it is part of the format.
 * `origin` stands for the source: its parameters, or a view's SQL.
 */
export function definitionOf(config: DatasetConfig, origin: unknown, refreshSql: string | undefined): string {
  const { from, metadata, unsupportedTypeAction, acceleration, time } = config;
  const { mode = 'full', dataWindow } = acceleration?.refresh ?? {};
  const settings = [
    from,
    origin,
    Object.keys(metadata)
      .filter((key) => metadata[key] === 'enabled')
      .sort(),
    unsupportedTypeAction,
    refreshSql,
    acceleration?.keys.map(({ columns, primary, onConflict }) => [columns, primary, onConflict]),
    mode,
    dataWindow,
    mode === 'append' || dataWindow !== undefined ? [time?.column, time?.format] : undefined,
    ...(config.functions ?? []),
    ...(config.columnTypes ?? []).map(({ name, type }) => [name, arrowTypeName(type)]),
  ];
  return createHash('sha256').update(JSON.stringify(settings)).digest('hex');
}
