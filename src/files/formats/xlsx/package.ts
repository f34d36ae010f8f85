/* A workbook's zip archive of XML parts, which refer to one another through lists of relationships. */
import { posix } from 'node:path';
import { unzipSync } from 'fflate';
import { decode, Parser } from 'saxen';

/** A fault of the workbook, in words for its owner. */
export class WorkbookProblem extends Error {}

export type Attributes = Readonly<Record<string, string | undefined>>;

/** Names come without their namespace prefixes, which differ from one writer to the next. */
export interface XmlVisitor {
  open(name: string, attributes: () => Attributes): void;
  text?(text: string): void;
  close?(name: string): void;
}

export interface Relationship {
  readonly id: string | undefined;
  /** The last word of its type, such as `worksheet`. */
  readonly kind: string;
  readonly path: string;
}

/** Just under the longest string that there can be. */
const MAX_PART_BYTES = 500 * 2 ** 20;

const localName = (name: string): string => name.slice(name.indexOf(':') + 1);
const normalised = (path: string): string => path.replaceAll('\\', '/').replace(/^\//, '').toLowerCase();

export const isTrue = (value: string | undefined): boolean => value === '1' || value === 'true';

export class Package {
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  /** False if there is no such part. */
  visit(path: string, visitor: XmlVisitor): boolean {
    const [part] = Object.values(
      unzipSync(this.#bytes, {
        filter({ name, originalSize }) {
          if (normalised(name) !== normalised(path)) return false;
          if (originalSize <= MAX_PART_BYTES) return true;
          throw new WorkbookProblem('a sheet unpacks to more than the limit of 500 MiB. Split it, or save it as CSV.');
        },
      }),
    );
    if (!part) return false;
    const parser = new Parser();
    parser.on('openTag', (name, attributes) => visitor.open(localName(name), attributes));
    parser.on('closeTag', (name) => visitor.close?.(localName(name)));
    parser.on('text', (text) => visitor.text?.(decode(text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text)));
    parser.on('cdata', (text) => visitor.text?.(text));
    parser.parse(new TextDecoder().decode(part));
    return true;
  }

  /** Every element of a small part, in order. */
  elements(path: string): { name: string; attributes: Attributes }[] {
    const found: { name: string; attributes: Attributes }[] = [];
    this.visit(path, {
      open(name, read) {
        const pairs = Object.entries(read()).map(([key, value]) => [localName(key), decode(value ?? '')]);
        found.push({ name, attributes: Object.fromEntries(pairs) });
      },
    });
    return found;
  }

  /** Those of the package itself have the path ''. */
  relationshipsOf(path: string): Relationship[] {
    const folder = posix.dirname(path);
    return this.elements(posix.join(folder, '_rels', `${posix.basename(path)}.rels`)).flatMap(({ attributes }) => {
      const { Id: id, Type: type, Target: target } = attributes;
      if (!type || !target) return [];
      const slashed = target.replaceAll('\\', '/');
      return { id, kind: posix.basename(type), path: slashed.startsWith('/') ? slashed : posix.join(folder, slashed) };
    });
  }
}
