import type { Catalog, View } from '../catalog/catalog.ts';
import { kindOf, messageOf, SpiceError } from '../contracts/errors.ts';
import type { Logger } from '../contracts/logger.ts';
import { displayName } from '../contracts/table-name.ts';
import { checkView, parseStoredQuery } from '../query/stored-sql.ts';
import type { Spicepod, ViewConfig } from '../spicepod/config.ts';
import type { QueryStack } from './query-stack.ts';

const problemWith = (view: ViewConfig, error: unknown): string =>
  `${view.locate('sql')}: View '${displayName(view.name)}' is not valid. ${messageOf(error)}`;

function refuse(problems: readonly string[]): void {
  if (problems.length > 0) throw new SpiceError('configuration', problems.join('\n'));
}

/** Throws every mistake as one error, a line for each. So does `checkViews`. */
export async function parseViews(configs: readonly ViewConfig[], parser: QueryStack['parser']): Promise<View[]> {
  const views: View[] = [];
  const problems: string[] = [];
  for (const view of configs) {
    await parseStoredQuery(parser, view.sql).then(
      (query) => views.push({ kind: 'view', name: view.name, sql: view.sql, query }),
      (error) => problems.push(problemWith(view, error)),
    );
  }
  refuse(problems);
  return views;
}

/** For a catalog that holds the datasets and the views. */
export function checkViews({ views, runtime }: Spicepod, catalog: Catalog): void {
  const hasReadOnlyKey = runtime.apiKeys?.some(({ canWrite }) => !canWrite);
  const problems = views.flatMap((view) => {
    try {
      const read = checkView((catalog.find(view.name, 'runtime') as View).query, catalog);
      const personal = read.find((entry) => entry.kind === 'dataset' && entry.seenBy);
      if (!personal || !view.acceleration || !hasReadOnlyKey) return [];
      const cause = `A stored copy of ${displayName(personal.name)} would show every key's rows to a read-only key.`;
      return problemWith(view, `${cause} Remove the view's acceleration and search settings.`);
    } catch (error) {
      return problemWith(view, error);
    }
  });
  refuse(problems);
}

/** What is wrong with the views whose columns do not fit the datasets that have loaded. */
export async function reportBrokenViews(views: readonly ViewConfig[], stack: QueryStack, log: Logger): Promise<void> {
  // An accelerated view reports its own failures.
  for (const view of views.filter(({ acceleration }) => !acceleration)) {
    const entry = stack.catalog.get(view.name);
    if (!entry) continue;
    await stack.planner.schemaOf(entry, 'runtime').catch((error) => {
      if (kindOf(error) === 'invalid_query') log.error(problemWith(view, error));
    });
  }
}
