// Files on Azurite, fake-gcs-server, vsftpd and OpenSSH.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { ContainerClient, StorageSharedKeyCredential } from '@azure/storage-blob';
import { describe, expect, test } from 'vitest';
import { installedProgram } from '../../../scripts/debian.js';
import { optionalPackages } from '../../../scripts/optional-packages.js';
import { describeConnector } from '../../contract/connector.ts';
import { contractFile, useHost, writeAtomically } from '../../files/support.ts';
import { run } from '../../support/clients.ts';
import { cachedProgram, failureOf, inRepository, useServer } from './support.ts';

/** `store` has `put(key, bytes)`, `remove(key)` and `dataset(key, params)`. */
function describeStore(title, store) {
  for (const extension of ['parquet', 'csv']) {
    describeConnector(`${title} ${extension}`, {
      async create(name, _, { engine }) {
        const key = `${name}.${extension}`;
        const bytes = await contractFile(engine, extension);
        const repair = () => store.put(key, bytes);
        await repair();
        return { ...store.dataset(key), damage: () => store.remove(key), repair };
      },
      missing: () => store.dataset(`nothing.${extension}`),
    });
  }
  const host = useHost();

  test('reads a folder with partitions and odd names, and sees files come and change', async () => {
    const put = async (key, from, to) =>
      store.put(`sales/${key}`, await host.encode(`FROM range(${from}, ${to}) t(id)`));
    await put('year=2023/a b+é.parquet', 0, 10);
    await put('year=2024/[x].parquet', 10, 30);
    const table = await host.open(store.dataset('sales/', { file_format: 'parquet', hive_partitioning_enabled: true }));
    const counts = () =>
      host.query(table, 'SELECT year::INT AS year, count(*)::INT AS n FROM rows GROUP BY 1 ORDER BY 1');
    expect(await counts()).toEqual([
      { year: 2023, n: 10 },
      { year: 2024, n: 20 },
    ]);
    await put('year=2023/a b+é.parquet', 0, 1000);
    await put('year=2025/c.parquet', 0, 1);
    expect((await counts()).map(({ n }) => n)).toEqual([1000, 20, 1]);
  });

  test('reads some columns of a large file', async () => {
    await store.put('large.parquet', await host.encode('SELECT id, md5(id::TEXT) AS text FROM range(600000) t(id)'));
    const table = await host.open(store.dataset('large.parquet'));
    const sum = await host.query(table, 'SELECT sum(id)::BIGINT AS n FROM rows', { columns: ['id'] });
    expect(sum).toEqual([{ n: 179_999_700_000n }]);
    expect(await host.query(table, 'SELECT count(*) AS n FROM rows WHERE text = md5(id::TEXT)')).toEqual([
      { n: 600_000n },
    ]);
  });
  return (params) => failureOf(host.open(store.dataset('large.parquet', params)));
}

const onDisk = (server) => ({
  put: (key, bytes) => writeAtomically(join(server.folder, 'files', key), bytes),
  remove: (key) => rmSync(join(server.folder, 'files', key)),
});

describe('abfs', () => {
  const key = Buffer.from('a throwaway key').toString('base64');
  let container;
  const server = useServer(async ({ launch, port }) => {
    await installedProgram('odbcinst');
    const args = [
      '--blobHost',
      '127.0.0.1',
      '--blobPort',
      port,
      '--inMemoryPersistence',
      '--disableTelemetry',
      '--skipApiVersionCheck',
      '--silent',
    ];
    await launch(join(optionalPackages('drivers'), '.bin/azurite-blob'), args, {
      variables: { AZURITE_ACCOUNTS: `acct:${key}` },
    });
    container = new ContainerClient(`http://127.0.0.1:${port}/acct/data`, new StorageSharedKeyCredential('acct', key));
    await container.create();
  });
  const dataset = (path, params) => ({
    from: `abfs://data/${path}`,
    params: {
      ...{ abfs_account: 'acct', abfs_endpoint: `http://127.0.0.1:${server.port}/acct`, allow_http: true },
      ...(!params?.abfs_sas_string && { abfs_access_key: key }),
      ...params,
    },
  });
  const opening = describeStore('abfs', {
    put: (path, bytes) => container.getBlockBlobClient(path).uploadData(bytes),
    remove: (path) => container.deleteBlob(path),
    dataset,
  });

  test('takes a shared access signature, and refuses a wrong key', async () => {
    const url = await container.generateSasUrl({ permissions: 'rl', expiresOn: new Date(Date.now() + 600_000) });
    expect(await opening({ abfs_sas_string: new URL(url).search })).toBe('It did not fail.');
    expect(await opening({ abfs_access_key: 'd3Jvbmc=' })).toContain('credentials');
    expect(await opening({ allow_http: false })).toContain('allow_http');
  });
});

describe('gcs', () => {
  const server = useServer(async ({ launch, port }) => {
    const install = ['go', 'install', 'github.com/fsouza/fake-gcs-server@v1.56.1'];
    const program = await cachedProgram('go/fake-gcs-server', install, { GOBIN: inRepository('.cache/go') });
    await launch(program, ['-scheme', 'http', '-host', '127.0.0.1', '-port', port, '-backend', 'memory']);
    await call('POST', '/storage/v1/b', JSON.stringify({ name: 'data' }));
  });
  const call = async (method, path, body) =>
    expect((await fetch(`http://127.0.0.1:${server.port}${path}`, { method, body })).ok).toBe(true);
  describeStore('gcs', {
    put: (key, bytes) =>
      call('POST', `/upload/storage/v1/b/data/o?uploadType=media&name=${encodeURIComponent(key)}`, bytes),
    remove: (key) => call('DELETE', `/storage/v1/b/data/o/${encodeURIComponent(key)}`),
    dataset: (key, params) => ({
      from: `gs://data/${key}`,
      params: {
        gcs_endpoint: `http://127.0.0.1:${server.port}`,
        allow_http: true,
        gcs_skip_signature: true,
        ...params,
      },
    }),
  });
});

describe('ftp', () => {
  const server = useServer(async ({ launch, port, folder }) => {
    mkdirSync(join(folder, 'files'));
    const settings = {
      ...{
        listen: 'YES',
        listen_address: '127.0.0.1',
        listen_port: port,
        anonymous_enable: 'YES',
        seccomp_sandbox: 'NO',
      },
      ...{ anon_root: join(folder, 'files'), ftp_username: 'daemon', secure_chroot_dir: folder, delay_failed_login: 0 },
    };
    writeFileSync(
      join(folder, 'conf'),
      Object.entries(settings)
        .map(([name, value]) => `${name}=${value}\n`)
        .join(''),
    );
    await launch(await installedProgram('vsftpd'), ['conf']);
  });
  const opening = describeStore('ftp', {
    ...onDisk(server),
    dataset: (key, params) => ({ from: `ftp://127.0.0.1/${key}`, params: { ftp_port: server.port, ...params } }),
  });

  test('names the settings when the login is refused', async () => {
    expect(await opening({ ftp_user: 'stranger', ftp_pass: 'wrong' })).toContain('Check ftp_user');
  });
});

describe('sftp', () => {
  const server = useServer(async ({ launch, port, folder }) => {
    const sshd = await installedProgram('sshd');
    for (const name of ['host', 'user', 'other'])
      await run('ssh-keygen', ['-t', 'ed25519', '-N', '', '-f', join(folder, name)]);
    mkdirSync('/run/sshd', { recursive: true });
    const settings = [
      `ListenAddress 127.0.0.1:${port}`,
      `HostKey ${folder}/host`,
      `AuthorizedKeysFile ${folder}/user.pub`,
    ];
    const fixed = [
      'StrictModes no',
      'PidFile none',
      'PasswordAuthentication no',
      'UsePAM yes',
      'Subsystem sftp internal-sftp',
    ];
    writeFileSync(join(folder, 'conf'), [...settings, ...fixed].join('\n'));
    // Hashed, as Debian's ssh writes it.
    writeFileSync(join(folder, 'known'), `[127.0.0.1]:${port} ${readFileSync(join(folder, 'host.pub'))}`);
    await run('ssh-keygen', ['-H', '-f', join(folder, 'known')]);
    await launch(sshd, ['-D', '-e', '-f', 'conf']);
  });
  const keyOf = (name) => readFileSync(join(server.folder, name), 'utf8');
  const opening = describeStore('sftp', {
    ...onDisk(server),
    dataset: (key, params) => ({
      from: `sftp://127.0.0.1:${server.port}${server.folder}/files/${key}`,
      params: {
        sftp_user: userInfo().username,
        sftp_private_key: keyOf('user'),
        sftp_known_hosts: join(server.folder, 'known'),
        ...params,
      },
    }),
  });

  test("checks the user's key and the server's", async () => {
    const printOf = async (name) => (await run('ssh-keygen', ['-lf', join(server.folder, name)])).stdout.split(' ')[1];
    expect(await opening({ sftp_host_key: await printOf('host') })).toBe('It did not fail.');
    expect(await opening({ sftp_host_key: await printOf('other') })).toContain('sftp_host_key');
    expect(await opening({ sftp_private_key: keyOf('other') })).toContain('refused the login');
  });
});
