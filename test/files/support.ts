import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { afterAll, afterEach, beforeAll } from 'vitest';
import { batchesOf } from '../../src/contracts/batch.ts';
import { arrowTypeName, UTF8 } from '../../src/contracts/types.ts';
import { batchMessage, encapsulated, encapsulatedSchema } from '../../src/encoding/arrow/writer.ts';
import { quoteString } from '../../src/sql/quote.ts';
import { createConnectorHost } from '../contract/connector-host.ts';

const END_OF_STREAM = Buffer.from('ffffffff00000000', 'hex');

/** A query's result as a file. `format` is `arrow`, or the options of the engine's COPY. */
export async function encode(engine, sql, format) {
  if (format !== 'arrow') {
    const path = engine.scratchPath('.out');
    await engine.run(`COPY (${sql}) TO ${quoteString(path)} (FORMAT ${format})`);
    return readFileSync(path);
  }
  const stream = await engine.stream(sql);
  const parts = [encapsulatedSchema(stream.schema)];
  for await (const batch of batchesOf(stream)) {
    const { header, body } = batchMessage(stream.schema, batch);
    parts.push(encapsulated(header), ...body);
  }
  return Buffer.concat([...parts, END_OF_STREAM]);
}

/** How the contract's rows are written in each format, and the types that the format then gives. */
export const CONTRACT_FORMATS = {
  parquet: { format: 'parquet, ROW_GROUP_SIZE 2048' },
  csv: { format: 'csv' },
  tsv: { format: "csv, DELIMITER '\t'" },
  json: { format: 'json, ARRAY true', types: { born: UTF8 } },
  'jsonl.gz': { format: 'json, COMPRESSION gzip', types: { born: UTF8 } },
  arrow: { format: 'arrow' },
};

export const contractFile = (engine, extension, where = 'true') =>
  encode(engine, `FROM contract_rows WHERE ${where}`, CONTRACT_FORMATS[extension].format);

export function writeAtomically(path, content) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(`${dirname(path)}/.incoming`, content);
  renameSync(`${dirname(path)}/.incoming`, path);
}

export const typesOf = (table) => Object.fromEntries(table.schema.map(({ name, type }) => [name, arrowTypeName(type)]));

/** A connector host for the test file, with shorthands for local files. */
export function useHost() {
  let serial = 0;
  const host = {
    write: (name, content) => writeAtomically(host.path(name), content),
    encode: (sql, format = 'parquet') => encode(host.engine, sql, format),
    /** Writes files into a new folder, and opens `from` in it. `table.write` changes them. */
    async openFiles(files, params = {}, { from = '', ...rest } = {}) {
      const folder = `case${++serial}`;
      const write = (name, content) => host.write(`${folder}/${name}`, content);
      for (const [name, content] of Object.entries(files)) write(name, content);
      const table = await host.open({ from: `file:${folder}/${from}`, params, ...rest });
      return Object.assign(table, { write, folder: host.path(folder) });
    },
    openFile: (name, content, params) => host.openFiles({ [name]: content }, params, { from: name }),
    read: async (name, content, params) => host.query(await host.openFile(name, content, params)),
    /** Each row as a list of the engine's text for its values. */
    text: async (table, request) =>
      (await host.query(table, 'SELECT COLUMNS(*)::VARCHAR FROM rows', request)).map(Object.values),
  };
  beforeAll(async () => void Object.assign(host, await createConnectorHost()));
  afterEach(async () => {
    host.warnings.length = 0;
    await host.closeTables();
  });
  afterAll(() => host.remove());
  return host;
}
