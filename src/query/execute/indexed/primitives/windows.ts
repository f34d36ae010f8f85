import { SORT_COST, spend } from '../limits.ts';

/** A row, and then its values of the window's keys. */
type Keyed<Row> = readonly [Row, ...unknown[]];
type Compare<Row> = (a: Keyed<Row>, b: Keyed<Row>) => number;

/** Goes through the rows in a window's order, a set of peers at a time, and gives them in that order. */
export function runWindow<Row>(
  rows: readonly Row[],
  withKeys: (row: Row) => Keyed<Row>,
  byPartition: Compare<Row>,
  byOrder: Compare<Row>,
  startPartition: () => void,
  takeIn: (row: Row) => void,
  giveValue: (row: Row, place: number, firstPeer: number, peerGroup: number) => void,
): Row[] {
  spend(SORT_COST * rows.length);
  const compare: Compare<Row> = (a, b) => byPartition(a, b) || byOrder(a, b);
  const keyed = rows.map((row) => withKeys(row)).sort(compare);
  const at = (place: number): Keyed<Row> => keyed[place] as Keyed<Row>;
  let partitionStart = 0;
  let peerGroup = 0;
  for (let start = 0, end = 0; start < keyed.length; start = end) {
    if (start === 0 || byPartition(at(start - 1), at(start)) !== 0) {
      partitionStart = start;
      peerGroup = 0;
      startPartition();
    }
    peerGroup++;
    while (end < keyed.length && compare(at(start), at(end)) === 0) takeIn(at(end++)[0]);
    for (let place = start; place < end; place++)
      giveValue(at(place)[0], place - partitionStart + 1, start - partitionStart + 1, peerGroup);
  }
  return keyed.map(([row]) => row);
}
