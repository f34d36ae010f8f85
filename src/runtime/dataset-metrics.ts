import { AcceleratedDataset } from '../datasets/accelerated-dataset.ts';
import type { ComponentStatus } from '../datasets/status.ts';
import type { Sample } from '../telemetry/metrics.ts';
import type { Telemetry } from '../telemetry/telemetry.ts';
import { type Components, labelOf } from './components.ts';

/** A state's number is its place here, as in Spice. */
const STATES: readonly string[] = ['Initializing', 'Ready', 'Disabled', 'Error', 'Refreshing', 'ShuttingDown'];

const stateOf = (status: ComponentStatus): number => STATES.indexOf(status);

export function defineDatasetMetrics({ metrics, tracer }: Telemetry, components: Components): void {
  const datasets = () => [...components.listed, ...components.views];
  const ofEach = (read: (dataset: ReturnType<typeof datasets>[number]) => number | undefined) => (): Sample[] =>
    datasets().flatMap((dataset) => {
      const value = read(dataset);
      return value === undefined ? [] : { labels: { dataset: labelOf(dataset) }, value };
    });
  const ofCopies = (read: (dataset: AcceleratedDataset) => number | undefined) =>
    ofEach((dataset) => (dataset instanceof AcceleratedDataset ? read(dataset) : undefined));

  metrics.read(
    'gauge',
    'dataset_load_state',
    '0 Initializing, 1 Ready, 3 Error, 4 Refreshing, 5 ShuttingDown.',
    ofEach(({ status }) => stateOf(status)),
  );
  metrics.read(
    'counter',
    'dataset_load_errors',
    'Loads and refreshes that failed.',
    ofEach(({ errorCount }) => errorCount),
  );
  metrics.read('gauge', 'dataset_active_count', 'Datasets that answer queries.', () => {
    const engines = datasets().flatMap(({ ready, config }) => (ready ? (config.acceleration?.engine ?? 'None') : []));
    return [...new Set(engines)].map((engine) => ({
      labels: { engine },
      value: engines.filter((each) => each === engine).length,
    }));
  });
  metrics.read('gauge', 'catalog_load_state', 'As dataset_load_state.', () =>
    components.catalogs.map((catalog) => ({ labels: { catalog: labelOf(catalog) }, value: stateOf(catalog.status) })),
  );

  const prefix = 'dataset_acceleration';
  metrics.read(
    'gauge',
    `${prefix}_last_refresh_unix_time_ms`,
    'When the served refresh began.',
    ofCopies((each) => each.lastRefresh?.getTime()),
  );
  metrics.read(
    'gauge',
    `${prefix}_rows`,
    'Rows in the copy.',
    ofCopies(({ copy }) => copy?.complete?.rowCount),
  );
  metrics.read(
    'counter',
    `${prefix}_refresh_rows_written`,
    'Rows that were stored.',
    ofCopies(({ copy }) => copy?.rowsWritten),
  );
  metrics.read(
    'gauge',
    `${prefix}_lag_seconds`,
    'How far a followed copy is behind its source.',
    ofCopies(({ lag }) => lag?.seconds),
  );
  metrics.read(
    'gauge',
    `${prefix}_lag_bytes`,
    "The same, in bytes of the source's log.",
    ofCopies(({ lag }) => lag?.bytes),
  );
  const durations = metrics.define('histogram', `${prefix}_refresh_duration_ms`, 'How long refreshes took.');
  const errors = metrics.define('counter', `${prefix}_refresh_errors`, 'Refreshes that failed.');
  tracer.listen(({ name, labels, milliseconds, error }) => {
    if (name !== 'acceleration_refresh') return;
    durations(labels).observe(milliseconds);
    errors(labels).value += Number(error !== undefined);
  });
}
