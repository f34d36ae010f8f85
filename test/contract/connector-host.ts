import { connectors } from '../../connectors/index.ts';
import { fullScan } from '../../src/contracts/table.ts';
import { relationOf, requestedFields } from '../../src/query/execute/federated/staging.ts';
import { resolveParams } from '../../src/spicepod/params.ts';
import { createHost } from '../accelerators/host.ts';

const NO_SECRETS = { lookup() {}, protect() {}, redact: (text) => text };

export const never = () => new AbortController().signal;

/** An engine and a project folder in which connectors open datasets, as they do in a runtime. */
export async function createConnectorHost() {
  const host = await createHost();
  const { engine, directory, warnings } = host;
  const log = { debug() {}, info() {}, warn: (line) => warnings.push(line), error: (line) => warnings.push(line) };
  const tables = [];

  /** Takes a dataset as a spicepod writes it. */
  async function open({ from, name = 'data', params = {}, metadata = {}, ...settings }, signal = never()) {
    const [, prefix, path] = /^([\w.+-]+)(?::\/\/|:|\/)(.*)$/s.exec(from);
    const connector = await connectors[prefix]();
    const written = Object.fromEntries(Object.entries(params).map(([key, value]) => [key, String(value)]));
    const block = { values: written, locate: () => 'spicepod.yaml:1' };
    const resolved = resolveParams(connector.params, block, { owner: `dataset ${name}`, secrets: NO_SECRETS });
    warnings.push(...resolved.warnings);
    const source = { name, from, path, params: resolved.values, metadata, ...settings };
    tables.push(await connector.open(source, { engine, log, projectDirectory: directory }, signal));
    return tables.at(-1);
  }

  /** Runs `sql` over a table named `rows` that holds what the scan returned. No filter is applied again. */
  async function query(table, sql = 'FROM rows', request = {}, signal = never()) {
    const asked = { ...fullScan(table.schema), ...request };
    const scan = await table.scan(asked, signal);
    const relation = await relationOf(engine, scan, requestedFields(table.schema, asked), signal);
    try {
      return await engine.rows(`WITH rows AS NOT MATERIALIZED (FROM ${relation.sql}) ${sql}`, { signal });
    } finally {
      relation.release?.();
    }
  }

  const closeTables = () => Promise.all(tables.splice(0).map((table) => table.close?.()));
  const remove = () => closeTables().finally(host.remove);
  return { engine, directory, warnings, path: host.path, open, query, closeTables, remove };
}
