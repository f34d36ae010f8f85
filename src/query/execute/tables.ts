import type { Dataset } from '../../catalog/catalog.ts';
import type { Table } from '../../contracts/table.ts';

/** Every run takes its tables here, all in one step, so that it reads them as they were at one moment. */
export const takeTables = (datasets: readonly Dataset[]): Table[] => datasets.map((dataset) => dataset.table());
