import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { checkout, start, whenReady } from '../cli/launch.ts';
import { SLOW, useInstalls } from './installs.ts';

const { env, sh, cleanClone, imageContext, expectToInstall } = useInstalls();

/** A second install of the same lock file takes minutes, and .ci/run makes the first with `npm start`'s own set-up. */
function withPackages(clone) {
  symlinkSync(join(checkout, 'node_modules'), join(clone, 'node_modules'));
  return clone;
}

async function expectNpmStartToServe(clone) {
  // What `npm start` does first, run apart only to give it the time that a build takes.
  await sh('npm run prestart', clone);
  const server = await whenReady((http, flight) =>
    start('npm', ['start', '--', '--http-endpoint', http, '--flight-endpoint', flight], {
      cwd: clone,
      env,
      detached: true,
    }),
  );
  try {
    expect(server.output.stdout).not.toContain('Installing');
    expect(await server.rows('SELECT count(*) AS n FROM flights')).toEqual([{ n: 3_000_000 }]);
    expect(await server.rows('SELECT iata FROM airport_delays ORDER BY departures DESC LIMIT 1')).toEqual([
      { iata: 'ORD' },
    ]);
  } finally {
    // The whole group, as Ctrl-C does.
    process.kill(-server.child.pid, 'SIGINT');
    await server.ended;
  }
}

it('an unbuilt clone serves with npm start, and its tarball installs and runs', SLOW, async () => {
  const clone = withPackages(await cleanClone('clone'));
  await expectNpmStartToServe(clone);
  const tarball = (await sh('npm pack --silent', clone)).trim();
  await expectToInstall('from-tarball', join(clone, tarball));
});

it("the image's context holds all that the build reads", SLOW, async () => {
  const context = withPackages(await imageContext());
  expect(await sh('node scripts/build.js && node bin/spiced.js --version', context)).toMatch(/^v\d/m);
});
