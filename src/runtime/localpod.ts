import { SpiceError } from '../contracts/errors.ts';
import type { Table } from '../contracts/table.ts';
import { displayName, findByName } from '../contracts/table-name.ts';
import type { ManagedDataset } from '../datasets/managed-dataset.ts';
import type { DatasetConfig } from '../spicepod/config.ts';
import { didYouMean } from '../util/suggest.ts';

/** The dataset that a `localpod:` dataset reads. Throws if there is none, or if the chain leads back. */
export function parentOf(config: DatasetConfig, all: readonly DatasetConfig[]): DatasetConfig | undefined {
  const chain = [config];
  for (let child = config; child.connector === 'localpod'; ) {
    const parent = findByName(all, child.path);
    const at = child.locate('from');
    if (!parent) {
      const hint =
        didYouMean(
          child.path,
          all.map(({ name }) => displayName(name)),
        ) || ' Name one that it declares.';
      throw new SpiceError('configuration', `${at}: The spicepod has no dataset '${child.path}'.${hint}`);
    }
    if (chain.includes(parent)) {
      const names = [...chain, parent].map(({ name }) => displayName(name)).join(' -> ');
      throw new SpiceError(
        'configuration',
        `${at}: A dataset cannot read itself: ${names}. Give one of them a real source.`,
      );
    }
    chain.push(parent);
    child = parent;
  }
  return chain[1];
}

/** A table that always stands for whichever copy serves the dataset, across edits of the spicepod. */
export function currentTableOf(dataset: () => ManagedDataset): Table {
  dataset().table();
  return {
    get schema() {
      return dataset().table().schema;
    },
    get relation() {
      return dataset().table().relation;
    },
    get remote() {
      return dataset().table().remote;
    },
    get statistics() {
      return { estimatedRows: dataset().table().statistics?.estimatedRows };
    },
    get explain() {
      const table = dataset().table();
      return table.explain?.bind(table);
    },
    scan: (request, signal) => dataset().table().scan(request, signal),
  };
}
