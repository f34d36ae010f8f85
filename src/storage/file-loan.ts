import type { ObjectInfo } from '../spi/object-store.ts';
import { fullScan, type Loan, MAX_LENT_FILES, type Table } from '../spi/table.ts';
import { inspectFiles, type Setting } from './attempts.ts';
import type { FileContext } from './file-format.ts';
import { type FileSet, totalSize } from './file-set.ts';
import { rememberFiles } from './remembered-files.ts';

/** Lends local files to the engine. Each loan lists them again, and they are checked again only if they have changed. */
export function lender(files: FileSet, setting: Setting & Pick<FileContext, 'params'>): Table['lend'] {
  let last: { readonly objects: readonly ObjectInfo[]; readonly loan: Loan | undefined } | undefined;

  async function loanOf(objects: readonly ObjectInfo[], context: FileContext): Promise<Loan | undefined> {
    const scan = await files.prepare(objects, fullScan(files.schema), context);
    const { sql, isInPlace, release } = await files.reader.scan({ ...scan, isLoan: true }, context);
    release?.();
    return isInPlace ? { sql, bytes: totalSize(objects), remember: () => rememberFiles(objects) } : undefined;
  }

  const isListedAgain = ({ key, version }: ObjectInfo, at: number): boolean =>
    last?.objects[at]?.key === key && last.objects[at].version === version;

  return async (signal) => {
    const objects = await files.list({ signal });
    if (objects.length > (files.mayPrune ? 1 : MAX_LENT_FILES)) return undefined;
    if (last?.objects.length === objects.length && objects.every(isListedAgain)) return last.loan;
    const loan = await inspectFiles(setting, signal, (context) => loanOf(objects, context));
    last = { objects, loan };
    return loan;
  };
}
