const LINK = /<([^>]*)>((?:[^,"]|"[^"]*")*)/g;
const RELATIONS = /;\s*rel\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s;]*))/i;

/** The target of `rel="next"` in a `Link` header (RFC 8288). */
export function nextLink(header: string | string[] | undefined): string | undefined {
  for (const [, target, attributes = ''] of String(header ?? '').matchAll(LINK)) {
    if (/(^|\s)next(\s|$)/i.test(RELATIONS.exec(attributes)?.slice(1).join('') ?? '')) return target;
  }
  return undefined;
}
