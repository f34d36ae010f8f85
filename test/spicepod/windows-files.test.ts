import { expect, onTestFinished, test } from 'vitest';
import { loadSpicepod } from '../../src/spicepod/load.ts';
import { createProject } from '../support/runtime.ts';

const POD =
  'version: v1\nkind: Spicepod\nname: ${env:name}\nviews:\n  - name: v\n    sql: |\n      SELECT 1\n      AS é\n';
const ENV = 'NAME=Zoë\nOTHER="a\nb"\n';
const crlf = (text) => text.replaceAll('\n', '\r\n');

function load(save) {
  const project = createProject({}, { 'spicepod.yaml': save(POD), '.env': save(ENV) });
  onTestFinished(project.remove);
  return loadSpicepod(project.directory, { env: {} });
}

test.each([
  ['a byte-order mark and CRLF', (text) => `\ufeff${crlf(text)}`],
  ["PowerShell's UTF-16", (text) => Buffer.from(`\ufeff${crlf(text)}`, 'utf16le')],
  ['big-endian UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
  ['CR', (text) => text.replaceAll('\n', '\r')],
])('the spicepod and .env load with %s', async (_, save) => {
  expect(await load(save)).toMatchObject({ name: 'Zoë', views: [{ sql: 'SELECT 1\nAS é\n' }] });
});

test.each(['latin1', 'utf16le'])('%s without a mark is refused, since it does not say what it is', (encoding) =>
  expect(load((text) => Buffer.from(text, encoding))).rejects.toThrow('is not UTF-8 text. Save it as UTF-8.'),
);
