import { LRUCache } from 'lru-cache';
import type { ObjectInfo } from '../../contracts/object-store.ts';
import { inWorker } from '../../util/thread.ts';
import { blameFile, type FileContext, fileError } from '../file-format.ts';
import { localFile } from '../local-file.ts';
import type { LocalFile } from '../spool.ts';
import type { SheetChoice } from './xlsx/workbook.ts';

export interface Conversion extends SheetChoice {
  readonly kind: 'xlsx' | 'pdf' | 'docx';
}

export type Converted<Content = { readonly text: string }> = Content | { readonly problem: string };

/** A document is held in memory whole. */
const MAX_BYTES = 256 * 2 ** 20;

export function checkDocumentSize(object: ObjectInfo): void {
  if (object.size > MAX_BYTES)
    throw fileError(object, 'it is larger than the limit of 256 MiB for a document or workbook. Split it.');
}

/** Turns one dataset's files into text. Opening, checking and scanning read a file in turn, so the text is kept a while. */
export class Converter<Content extends { readonly text: string }> {
  readonly #conversion: Conversion;
  readonly #texts = new LRUCache<string, Content>({
    maxSize: 256 * 2 ** 20,
    sizeCalculation: ({ text }) => text.length + 1,
    ttl: 60_000,
    ttlAutopurge: true,
  });

  constructor(conversion: Conversion) {
    this.#conversion = conversion;
  }

  async convert(objects: readonly ObjectInfo[], context: FileContext): Promise<Content[]> {
    const keyOf = ({ key, version }: ObjectInfo): string => `${version} ${key}`;
    const texts = new Map(objects.map((object) => [object, this.#texts.get(keyOf(object))]));
    const missing = objects.filter((object) => texts.get(object) === undefined);
    for (const [at, result] of (await this.#onThread(missing, context)).entries()) {
      const object = missing[at] as ObjectInfo;
      if ('problem' in result) throw fileError(object, result.problem);
      texts.set(object, result);
      this.#texts.set(keyOf(object), result);
    }
    return [...texts.values()] as Content[];
  }

  async #onThread(objects: readonly ObjectInfo[], context: FileContext): Promise<Converted<Content>[]> {
    const [first] = objects;
    if (!first) return [];
    objects.forEach(checkDocumentSize);
    const files: LocalFile[] = [];
    try {
      for (const object of objects) files.push(await localFile(object, context));
      const task = { paths: files.map(({ path }) => path), conversion: this.#conversion };
      return await inWorker<Converted<Content>[]>('office', task, context.signal).catch(
        blameFile(first, (message) => `it, or a file after it, could not be converted (${message}).`),
      );
    } finally {
      for (const file of files) file.release();
    }
  }
}
