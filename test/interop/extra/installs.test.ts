import { cpSync, existsSync, readFileSync, statSync } from 'node:fs';
import { cp } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { expect, it } from 'vitest';
import { checkout, start } from '../../cli/launch.ts';
import { SLOW, useInstalls } from '../installs.ts';

const { source, env, project, sh, folder, imageContext, expectToServe, expectToInstall } = useInstalls();

it.concurrent('a git URL installs and runs', SLOW, () => expectToInstall('from-git', `git+file://${source}`));

/** Carries out the Dockerfile with a folder standing for each stage's file system. Returns the last stage. */
async function replayDockerfile(context) {
  const lines = readFileSync(join(checkout, 'Dockerfile'), 'utf8').replaceAll('\\\n', '').split('\n');

  let stage;
  const steps = {
    FROM(rest) {
      const name = / AS (\w+)/.exec(rest)?.[1] ?? 'image';
      stage = { root: folder('stages', name), bin: folder('stages', name, 'usr/local/bin'), name };
    },
    WORKDIR(path) {
      stage.cwd = folder('stages', stage.name, path);
    },
    async COPY(rest) {
      const [, from, paths] = /^(?:--from=(\w+) )?(.*)/.exec(rest);
      const sources = paths.split(' ').map((path) => join(from ? folder('stages', from) : context, path));
      const target = paths.split(' ').at(-1);
      const destination = join(target.startsWith('/') ? stage.root : stage.cwd, target);
      for (const path of sources.slice(0, -1)) {
        const to = statSync(path).isDirectory() ? destination : join(destination, basename(path));
        await cp(path, to, { recursive: true, verbatimSymlinks: true });
      }
    },
    RUN(command) {
      // An image is built as root, and this test need not be.
      const asThisUser = command.replace(/^chown \S+/, `chown ${process.getuid()}`);
      return sh(asThisUser.replaceAll(' /', ` ${stage.root}/`), stage.cwd ?? stage.root);
    },
  };
  for (const line of lines) {
    const [, instruction, rest] = /^([A-Z]+) (.*)/.exec(line) ?? [];
    if (instruction in steps) await steps[instruction](rest);
    else if (instruction && stage) stage[instruction] = rest;
  }
  return stage;
}

it.concurrent("the Dockerfile's steps make a runtime that passes its health check", SLOW, async () => {
  const image = await replayDockerfile(await imageContext());
  expect(image.USER).toMatch(/^[1-9]/);
  expect(existsSync(join(image.root, 'opt/spice/node_modules/vitest'))).toBe(false);

  cpSync(project.directory, image.cwd, { recursive: true });
  const [program, ...args] = JSON.parse(image.ENTRYPOINT);
  const server = await expectToServe(image.bin, (http, flight) =>
    start(join(image.bin, program), [...args, '--http', http, '--flight', flight], { cwd: image.cwd, env }),
  );
  const [probe, ...probeArgs] = JSON.parse(image.HEALTHCHECK.split('CMD')[1].replace('127.0.0.1:8090', server.http));
  expect((await start(probe, probeArgs).ended).code).toBe(0);
  expect((await server.stop()).code).toBe(0);
  expect((await start(probe, probeArgs).ended).code).toBe(1);
});
