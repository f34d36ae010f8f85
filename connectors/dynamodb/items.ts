import type { AttributeValue } from '@aws-sdk/client-dynamodb';
import { UTF8 } from '../../src/contracts/types.ts';
import { type Datum, type Document, datum } from '../../src/drivers/sources/documents.ts';

export type Item = Record<string, AttributeValue>;

/** Numbers are written with all their digits, and bytes as base64. */
function jsonOf(value: AttributeValue): string {
  if (value.M)
    return `{${Object.entries(value.M).map(([name, member]) => `${JSON.stringify(name)}:${jsonOf(member)}`)}}`;
  if (value.L ?? value.NS) return `[${value.L?.map(jsonOf) ?? value.NS}]`;
  const base64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString('base64');
  return (
    value.N ??
    JSON.stringify(value.S ?? value.BOOL ?? value.SS ?? (value.B ? base64(value.B) : value.BS?.map(base64)) ?? null)
  );
}

function datumOf(value: AttributeValue): Datum | undefined {
  if (value.S !== undefined) return datum.text(value.S);
  if (value.N !== undefined) return datum.number(value.N);
  if (value.BOOL !== undefined) return datum.boolean(value.BOOL);
  if (value.B) return datum.bytes(value.B);
  if (value.M) return { type: UTF8, text: jsonOf(value), members: documentOf(value.M) };
  if (value.L) return datum.list(value.L.map(datumOf));
  // A set has no order, and the same item must read the same from a scan and from the stream.
  const members = (value.SS ?? value.NS)?.map(datum.text) ?? value.BS?.map(datum.bytes);
  return members && datum.list(members.sort((a, b) => (a.text < b.text ? -1 : 1)));
}

export const documentOf = (item: Item): Document =>
  new Map(
    Object.entries(item)
      .map(([name, value]) => [name, datumOf(value)] as const)
      .filter((entry): entry is [string, Datum] => entry[1] !== undefined),
  );
