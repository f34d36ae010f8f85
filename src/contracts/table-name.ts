export const DEFAULT_CATALOG = 'spice';
export const DEFAULT_SCHEMA = 'public';

export interface TableName {
  readonly catalog: string;
  readonly schema: string;
  readonly table: string;
}

/** The shortest spelling of a name: `orders`, `sales.orders` or `pg.sales.orders`. */
export function displayName({ catalog, schema, table }: TableName): string {
  if (catalog !== DEFAULT_CATALOG) return `${catalog}.${schema}.${table}`;
  return schema === DEFAULT_SCHEMA ? table : `${schema}.${table}`;
}

/** Names match without regard to case, so this is the key to look one up by. */
export const nameKey = ({ catalog, schema, table }: TableName): string =>
  `${catalog}\0${schema}\0${table}`.toLowerCase();

/** Splits `a."B.c"` into its parts, leaving case alone. Undefined if the text is not a dotted name. */
export function splitDottedName(text: string): { text: string; quoted: boolean }[] | undefined {
  const part = /(?:"((?:[^"]|"")+)"|`([^`]+)`|([^."`]+))(\.(?!$)|$)/y;
  const parts: { text: string; quoted: boolean }[] = [];
  while (part.lastIndex < text.length) {
    const match = part.exec(text);
    if (!match) return undefined;
    const [, doubleQuoted, backQuoted, bare] = match;
    parts.push({ text: doubleQuoted?.replaceAll('""', '"') ?? backQuoted ?? bare ?? '', quoted: bare === undefined });
  }
  return parts.length > 0 ? parts : undefined;
}

/** Reads a name of one to three parts. Unquoted parts fold to lower case. */
export function parseTableName(text: string): TableName | undefined {
  const parts = splitDottedName(text)?.map((part) => (part.quoted ? part.text : part.text.toLowerCase()));
  if (!parts || parts.length > 3) return undefined;
  const [table = '', schema = DEFAULT_SCHEMA, catalog = DEFAULT_CATALOG] = parts.reverse();
  return { catalog, schema, table };
}

export function findByName<Named extends { readonly name: TableName }>(
  candidates: readonly Named[],
  name: string,
): Named | undefined {
  const parsed = parseTableName(name);
  return candidates.find(
    (candidate) => displayName(candidate.name) === name || (parsed && nameKey(candidate.name) === nameKey(parsed)),
  );
}
