import { cpSync, readFileSync, rmSync } from 'node:fs';
import { describe, expect, it, onTestFinished } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { createProject } from '../support/runtime.ts';
import { checkout, launch, PEOPLE_FILES, PEOPLE_POD, spice, start } from './launch.ts';

function project(pod, files) {
  const created = createProject(pod, files);
  onTestFinished(created.remove);
  return created;
}

describe('init', () => {
  it('writes a valid spicepod, even with a name that YAML would misread', async () => {
    const { directory: cwd } = project();
    expect((await spice(['init', '007'], { cwd })).code).toBe(0);
    expect(await spice(['validate', '007'], { cwd })).toEqual({
      code: 0,
      stdout: '007 is valid: 0 datasets, 0 views.\n',
      stderr: '',
    });
  });

  it.each(['spicepod.yaml', 'spicepod.yml'])('leaves an existing %s alone', async (file) => {
    const { directory: cwd, path, write } = project();
    rmSync(path('spicepod.yaml'));
    write(file, 'mine');
    expect(await spice(['init'], { cwd })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('already exists'),
    });
    expect(readFileSync(path(file), 'utf8')).toBe('mine');
  });
});

describe('validate', () => {
  it("accepts the repository's own spicepod", async () => {
    expect(await spice(['validate', checkout])).toEqual({
      code: 0,
      stdout: 'flights is valid: 2 datasets, 1 view.\n',
      stderr: '',
    });
  });

  it('names the line of a mistake and the nearest key', async () => {
    const { directory } = project({ datasets: [{ ...PEOPLE_POD.datasets[0], acceleraton: {} }] }, PEOPLE_FILES);
    const { code, stderr } = await spice(['validate', directory]);
    expect(code).toBe(1);
    expect(stderr).toMatch(/spicepod\.yaml:\d+.*acceleraton.*acceleration/);
  });
});

it('prints its version', async () => {
  expect((await spice(['version'])).stdout).toContain(`v${manifest.version}`);
  expect((await launch('spiced', ['--version']).ended).stdout).toBe(`v${manifest.version}\n`);
});

it.each([
  [['cloud', 'login'], "'spice cloud' is not supported yet"],
  [['stauts'], 'Did you mean status?'],
  [['status', '--cloud'], '--cloud is not supported yet'],
  [['--tls-root-certificate-file', 'ca.pem', 'status'], 'needs an https:// endpoint'],
  [['run', '--', '--tls-enabled', 'true'], "needs 'certificate' or 'certificate_file'"],
  [['run', '--', '--cpu-cores', '0'], 'above zero'],
  [['run', '--http-endpoint', 'https://127.0.0.1:0'], 'without a certificate'],
  [['run', '--http-endpoint', ':0', '--', '--http', ':0'], 'not both'],
  [['run', '--api-key', 'k'], 'set runtime.auth'],
  [['sql', '--endpoint', 'grpc://127.0.0.1:50051'], "Give the runtime's HTTP endpoint"],
  [['sql', '--headers', 'no colon'], '--headers takes one line of the form Name:value.'],
])('refuses spice %j', async (args, message) => {
  const { code, stdout, stderr } = await spice(args, { cwd: project().directory });
  expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
  expect(stderr).toContain(message);
  expect(stderr).not.toMatch(/^\s+at /m);
});

describe('the launcher', () => {
  function runCopy(files, env) {
    const { path } = project({}, files);
    cpSync(`${checkout}bin`, path('bin'), { recursive: true });
    return start(process.execPath, [path('bin/spice.js')], { env }).ended;
  }

  it('says how to build', async () => {
    expect(await runCopy({})).toMatchObject({ code: 1, stderr: expect.stringContaining('npm run setup') });
  });

  it.runIf(process.platform === 'linux')("sizes libuv's pool before it starts, unless the user has", async () => {
    const files = {
      'package.json': '{"type": "module"}',
      'dist/cli.js': `import { readdir } from 'node:fs/promises';
        export const main = async () => console.log((await readdir('/proc/self/task')).length, process.env.UV_THREADPOOL_SIZE);`,
    };
    const measure = async (size) => (await runCopy(files, { UV_THREADPOOL_SIZE: size })).stdout.split(' ').map(Number);
    const [threads, size] = await measure(undefined);
    const [fewerThreads] = await measure('2');
    expect(size).toBeGreaterThanOrEqual(36);
    expect(threads - fewerThreads).toBe(size - 2);
  });
});
