import type { ObjectInfo } from '../contracts/object-store.ts';
import { fullScan, type Loan, MAX_LENT_FILES, type Table, TINY_LOAN_BYTES } from '../contracts/table.ts';
import { inspectFiles, type Setting } from './attempts.ts';
import type { FileContext, FileRelation } from './file-format.ts';
import { type FileSet, totalSize } from './file-set.ts';
import { rememberFiles } from './remembered-files.ts';

/** A slower store would often pass a quick query's time limit, and have to be asked again. */
const NEAR_STORE_MS = 6;
const FIRST_REST_MS = 1000;

type Lender = (files: FileSet, setting: Setting & Pick<FileContext, 'params'>) => Table['lend'];

const areFew = (files: FileSet, objects: readonly ObjectInfo[]): boolean =>
  objects.length <= (files.mayPrune ? 1 : MAX_LENT_FILES);

/** Nothing stays held, so only a relation over files that last by themselves can be read afterwards. */
async function relationOf(files: FileSet, objects: readonly ObjectInfo[], context: FileContext): Promise<FileRelation> {
  const scan = await files.prepare(objects, fullScan(files.schema), context);
  const relation = await files.reader.scan({ ...scan, isLoan: true }, context);
  relation.release?.();
  return relation;
}

/** Lends local files to the engine. Each loan lists them again, and they are checked again only if they have changed. */
export const localLender: Lender = (files, setting) => {
  let last: { readonly objects: readonly ObjectInfo[]; readonly loan: Loan | undefined } | undefined;

  const isListedAgain = ({ key, version }: ObjectInfo, at: number): boolean =>
    last?.objects[at]?.key === key && last.objects[at].version === version;

  return async (signal) => {
    const objects = await files.list({ signal });
    if (!areFew(files, objects)) return undefined;
    if (last?.objects.length === objects.length && objects.every(isListedAgain)) return last.loan;
    const { sql, isInPlace } = await inspectFiles(setting, signal, (context) => relationOf(files, objects, context));
    const loan = isInPlace ? { sql, bytes: totalSize(objects), remember: () => rememberFiles(objects) } : undefined;
    last = { objects, loan };
    return loan;
  };
};

/**
 * Lends the range cache's copies of tiny objects. A path there stands for one version, so the same SQL means the same rows.
 * A copy that is evicted makes its reader fail, and go the long way.
 */
export const remoteLender: Lender = (files, setting) => {
  let last: Loan | undefined;
  let [restMs, restsUntil] = [FIRST_REST_MS, 0];

  const current = (signal: AbortSignal) =>
    inspectFiles(setting, signal, async (context): Promise<Loan | undefined> => {
      const objects = await files.list(context);
      const bytes = totalSize(objects);
      if (!areFew(files, objects) || bytes > TINY_LOAN_BYTES || objects.some(({ body }) => body)) return undefined;
      return { sql: (await relationOf(files, objects, context)).sql, bytes, remember: async () => async () => true };
    });

  return async (signal) => {
    if (performance.now() < restsUntil) return undefined;
    const loan = await current(signal);
    if (loan && loan.sql === last?.sql) return last;
    // Asking again shows whether the cache keeps the files, and how near the store is.
    const start = performance.now();
    const lasts = loan && loan.sql === (await current(signal))?.sql;
    last = lasts && performance.now() - start < NEAR_STORE_MS ? loan : undefined;
    // Each try costs requests, so they become ever rarer.
    restMs = last ? FIRST_REST_MS : 2 * restMs;
    restsUntil = last ? 0 : performance.now() + restMs;
    return last;
  };
};
