import { expect, test } from 'vitest';
import { start } from '../refresh/support.ts';
import { eventually } from '../support/runtime.ts';

test('a connector that is not built is refused by name', async () => {
  const names = ['mssql', 'oracle', 'bigquery', 'sharepoint', 'smb', 'nfs'];
  const server = await start({ datasets: names.map((name) => ({ name, from: `${name}:t` })) }, {}, { ready: false });
  for (const name of names)
    await eventually(async () =>
      expect((await server.dataset(name)).error_message).toContain(`The connector '${name}' is not available yet.`),
    );
});

test('a missing driver fails its dataset alone, with the command that installs it', async () => {
  const datasets = [
    { name: 't', from: 'odbc:t', params: { odbc_connection_string: 'Driver=none' } },
    { name: 'n', from: 'file:n.csv' },
  ];
  const server = await start({ datasets }, { 'n.csv': 'n\n1\n' }, { ready: false });
  await eventually(async () => expect((await server.dataset('t')).error_message).toContain('npm install "odbc@^'));
  await eventually(async () => expect(await server.lines('FROM n')).toEqual(['1']));
});
