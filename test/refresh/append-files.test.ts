import { appendFileSync, copyFileSync, readFileSync, renameSync, rmSync, truncateSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { seeded } from '../federation/random.ts';
import { startS3 } from '../support/s3.ts';
import { csv, ENGINES, restart, start } from './support.ts';

const HEADER = 'id,n';

async function logsOf(files, acceleration, dataset) {
  const settings = { refresh_mode: 'append', refresh_retry_enabled: false, ...acceleration };
  const pod = { datasets: [{ from: 'file:logs', name: 't', acceleration: settings, ...dataset }] };
  let server = await start(
    pod,
    Object.fromEntries(Object.entries(files).map(([name, text]) => [`logs/${name}`, text])),
  );
  const { project } = server;
  return {
    path: (name) => project.path(`logs/${name}`),
    write: (name, content) => project.write(`logs/${name}`, content),
    async restart() {
      await server.stop();
      server = await restart(project);
    },
    async refreshed() {
      expect(await server.refresh('t')).toMatchObject({ status: 'Ready', error_message: null });
      return server.lines('SELECT id, n FROM t ORDER BY id, n');
    },
  };
}

test.each(ENGINES)('on $engine, a half-written row gives way to the final one, and its twin stays', async (engine) => {
  const logs = await logsOf({ 'a.csv': 'id,n\n2,12\n', 'app.csv': 'id,n\n1,1\n2,12' }, engine);
  expect(await logs.refreshed()).toEqual(['1,1', '2,12', '2,12']);
  if (engine.mode === 'file') await logs.restart();
  appendFileSync(logs.path('app.csv'), '345\n3,3');
  expect(await logs.refreshed()).toEqual(['1,1', '2,12', '2,12345', '3,3']);
  appendFileSync(logs.path('app.csv'), '\n4,4\n');
  expect(await logs.refreshed()).toEqual(['1,1', '2,12', '2,12345', '3,3', '4,4']);
});

test.each([
  ['a time column', {}, { time_column: 'id', time_format: 'unix_seconds' }],
  ['a primary key', { primary_key: 'id' }, {}],
  ['refresh_sql', { refresh_sql: 'SELECT n, id FROM t WHERE id > 0' }, {}],
  ['metadata columns', {}, { metadata: { _location: 'enabled', _size: 'enabled' } }],
])('with %s, a file that is finished under another name gives its older rows too', async (_, acceleration, dataset) => {
  const logs = await logsOf({ 'app.csv': 'id,n\n9000,1\n2,12' }, acceleration, dataset);
  appendFileSync(logs.path('app.csv'), '345\n1,1\n');
  renameSync(logs.path('app.csv'), logs.path('app-1.csv'));
  expect(await logs.refreshed()).toEqual(['1,1', '2,12345', '9000,1']);
});

test('a new file keeps rows that equal those of a deleted one, and a rewritten file adds only its new rows', async () => {
  const logs = await logsOf({ 'a.csv': csv(HEADER, ['1,1', '2,2']) });
  rmSync(logs.path('a.csv'));
  logs.write('b.csv', csv(HEADER, ['2,2', '3,3']));
  expect(await logs.refreshed()).toEqual(['1,1', '2,2', '2,2', '3,3']);
  logs.write('b.csv', csv(HEADER, ['4,4', '3,3']));
  expect(await logs.refreshed()).toEqual(['1,1', '2,2', '2,2', '3,3', '4,4']);
});

test.each([1, 2])('any run of writes and rotations ends with each row once (seed %i)', async (seed) => {
  const random = seeded(seed);
  const logs = await logsOf({ 'app.csv': csv(HEADER, ['0,1000']) });
  const live = logs.path('app.csv');
  const written = ['0,1000'];
  const rotations = [
    () => {},
    (name) => {
      renameSync(live, logs.path(name));
      logs.write('app.csv', '');
    },
    (name) => {
      copyFileSync(live, logs.path(name));
      truncateSync(live);
    },
    (name) => {
      logs.write(`${name}.gz`, gzipSync(readFileSync(live)));
      truncateSync(live);
    },
  ];
  for (let step = 1; step <= 12; step++) {
    const rows = random.some(1, 3, (at) => `${step * 10 + at},${1000 + step}`);
    written.push(...rows);
    const text = `${readFileSync(live).length === 0 ? `${HEADER}\n` : ''}${rows.join('\n')}\n`;
    const cut = text.length - random.pick([0, 1, 2, 4, 5]);
    appendFileSync(live, text.slice(0, cut));
    await logs.refreshed();
    appendFileSync(live, text.slice(cut));
    random.pick(rotations)(`app-${step}.csv`);
    if (random.pick([true, false])) expect(await logs.refreshed()).toEqual(written);
  }
  expect(await logs.refreshed()).toEqual(written);
});

test.each([
  ['app.csv', `${HEADER}\n`, (id) => `${id},${id}0\n`],
  ['app.jsonl', '', (id) => `{"id":${id},"n":${id}0}\n`],
])('%s is refreshed while its writer never pauses, and flushes in mid-line', async (name, header, lineOf) => {
  const logs = await logsOf({ [name]: header + lineOf(1) });
  const written = ['1,10'];
  let pending = '';
  const writer = setInterval(() => {
    const id = written.length + 1;
    written.push(`${id},${id}0`);
    pending += lineOf(id);
    const flushed = pending.length - (id % 7);
    appendFileSync(logs.path(name), pending.slice(0, flushed));
    pending = pending.slice(flushed);
  }, 1);
  try {
    for (const _ of [1, 2, 3, 4, 5]) await logs.refreshed();
  } finally {
    clearInterval(writer);
  }
  appendFileSync(logs.path(name), pending);
  expect(await logs.refreshed()).toEqual(written);
});

test('in a bucket, an object that is compressed under a new name gives its rows once', async () => {
  const s3 = await startS3();
  onTestFinished(() => s3.remove());
  await s3.put('logs/app.csv', csv(HEADER, ['1,1']));
  const logs = await logsOf({}, {}, s3.dataset('logs/'));
  await s3.put('logs/app-1.csv.gz', gzipSync(csv(HEADER, ['1,1', '2,2'])));
  await s3.put('logs/app.csv', csv(HEADER, ['3,3']));
  expect(await logs.refreshed()).toEqual(['1,1', '2,2', '3,3']);
});
