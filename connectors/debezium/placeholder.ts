import { createHash } from 'node:crypto';
import { isObject, type Json } from '../../src/encoding/exact-json.ts';

/** Java's `UUID.nameUUIDFromBytes`. */
function uuidOf(bytes: Buffer): string {
  const hash = createHash('md5').update(bytes).digest();
  hash[6] = ((hash[6] as number) & 0x0f) | 0x30;
  hash[8] = ((hash[8] as number) & 0x3f) | 0x80;
  return hash.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

/** Recognises each form in which Debezium writes its placeholder, which depends on the column's type. */
export function placeholderTest(setting: string): (value: Json) => boolean {
  const bytes = setting.startsWith('hex:') ? Buffer.from(setting.slice(4), 'hex') : Buffer.from(setting);
  const text = bytes.toString();
  const urlSafe = bytes.toString('base64').replaceAll('+', '-').replaceAll('/', '_');
  const forms = [text, bytes.toString('base64'), urlSafe, bytes.toString('hex'), JSON.stringify({ [text]: text })];
  const uuid = uuidOf(bytes);
  return (value) => {
    if (typeof value === 'string') return forms.includes(value);
    if (!Array.isArray(value)) return isObject(value) && value[text] === text;
    if (value.length === 1) return value[0] === uuid || forms.includes(value[0] as string);
    return value.length === bytes.length && value.every((item, at) => item === bytes.readInt8(at));
  };
}
