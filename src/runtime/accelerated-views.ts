import type { View } from '../catalog/catalog.ts';
import { AcceleratedDataset } from '../datasets/accelerated-dataset.ts';
import { partitionColumns } from '../datasets/copy/layout.ts';
import { ManagedDataset } from '../datasets/managed-dataset.ts';
import { checkView } from '../query/stored-sql.ts';
import type { StoredView } from '../query/views/stored-views.ts';
import type { DatasetConfig, ViewConfig } from '../spicepod/config.ts';
import { definitionOf } from './definition.ts';
import type { ConfiguredSource } from './plugins.ts';
import type { QueryStack } from './query-stack.ts';

const asDataset = ({ name, sql, readyState, acceleration, functions, search, locate }: ViewConfig): DatasetConfig => ({
  name,
  viewSql: sql,
  from: 'view',
  connector: 'view',
  path: '',
  params: { values: {}, locate },
  metadata: {},
  unsupportedTypeAction: undefined,
  readyState,
  time: undefined,
  timePartition: undefined,
  // A view's columns are whatever its query gives.
  onSchemaChange: 'drop_and_recreate',
  acceleration,
  functions,
  search,
  locate,
});

/** What it takes to make a dataset of an accelerated view. */
export interface AcceleratedView {
  readonly config: DatasetConfig;
  /** Its SQL, and that of the views inside it. */
  readonly texts: readonly string[];
  source(): Promise<ConfiguredSource>;
  parents(): ManagedDataset[];
  stored(dataset: ManagedDataset): StoredView;
}

/** Keys and retention may leave some of the query's rows out. */
function wholeCopyOf(dataset: ManagedDataset): ReturnType<StoredView['copy']> {
  const { keys = [], retention } = dataset.config.acceleration ?? {};
  const copy =
    dataset instanceof AcceleratedDataset && !retention && !keys.some(({ onConflict }) => onConflict)
      ? dataset.copy
      : undefined;
  const table = copy?.complete?.table;
  const inputs = copy?.position.inputs;
  return table && inputs && { table, inputs };
}

/** For a catalog in which every view is still a plain one, and known to be sound. */
export function acceleratedViews(views: readonly ViewConfig[], stack: QueryStack): AcceleratedView[] {
  const { catalog } = stack;
  return views
    .filter(({ acceleration }) => acceleration)
    .map(asDataset)
    .map((config) => {
      const view = catalog.find(config.name, 'runtime') as View;
      const texts = [
        view.sql,
        ...checkView(view.query, catalog).flatMap((entry) => (entry.kind === 'view' ? entry.sql : [])),
      ];
      const by = () => partitionColumns(stack.parser, config.acceleration?.partitionBy ?? []);
      return {
        config,
        stored: (dataset) => ({ view, partitionColumns: by, copy: () => wholeCopyOf(dataset) }),
        texts,
        source: async () => ({
          warnings: [],
          refreshMode: 'full',
          streamsOnly: false,
          open: async () => (await import('../query/views/view-source.ts')).ViewSource.open(view, await by(), stack),
          definition: (refreshSql) => definitionOf(config, texts, refreshSql),
        }),
        parents: () => checkView(view.query, catalog).filter((entry) => entry instanceof ManagedDataset),
      };
    });
}
