/** Ranges of transaction numbers, by where they come from. */
export type GtidSet = ReadonlyMap<string, readonly (readonly [first: bigint, last: bigint])[]>;

const MYSQL = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}(:([a-z_]\w*:)?\d+(-\d+)?)+$/;
/** A domain, a server and a number, which stands for all of the domain's transactions up to it. */
const MARIADB = /^(\d+)-\d+-(\d+)$/;

/** Undefined unless the text is a GTID set of that kind of server. */
export function parseGtids(text: string, isMariaDb: boolean): GtidSet | undefined {
  const set = new Map<string, [bigint, bigint][]>();
  const add = (origin: string, first: string, last = first): void =>
    void set.set(origin, [...(set.get(origin) ?? []), [BigInt(first), BigInt(last)]]);
  // The mysql client prints the line breaks in a set as \n.
  for (const member of text
    .toLowerCase()
    .replace(/\s|\\n/g, '')
    .split(',')) {
    if (!(isMariaDb ? MARIADB : MYSQL).test(member)) return undefined;
    const [server = '', ...parts] = member.split(isMariaDb ? '-' : ':');
    if (isMariaDb) add(server, '0', parts[1]);
    let tag = '';
    for (const part of isMariaDb ? [] : parts) {
      if (/^\d/.test(part)) add(`${server}:${tag}`, ...(part.split('-') as [string, string?]));
      else tag = part;
    }
  }
  return set;
}

/** `all` is from the server, which joins ranges that touch. */
export const includes = (all: GtidSet | undefined, some: GtidSet): boolean =>
  [...some].every(([origin, ranges]) =>
    ranges.every(([first, last]) => all?.get(origin)?.some(([from, to]) => from <= first && last <= to)),
  );
