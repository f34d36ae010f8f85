import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { installedProgram } from '../../scripts/debian.js';
import { start } from '../refresh/support.ts';
import { AUTH, ENDLESS, FILES, podWith, READER, WRITER } from '../security/support.ts';
import { INSTALL_TIME } from '../support/clients.ts';
import { eventually } from '../support/runtime.ts';

const MARKUP = '<img src=x onerror=alert(1)>';

let browser;
beforeAll(async () => {
  const executablePath = await installedProgram('chromium');
  browser = await chromium.launch({ executablePath, args: ['--disable-background-networking'] });
}, INSTALL_TIME);
afterAll(() => browser?.close());

/** The console in a new tab. A script error, a policy violation or a request to elsewhere fails the test. */
async function open(server) {
  const page = await browser.newPage();
  const problems = [];
  page.on('pageerror', (error) => problems.push(error));
  page.on('console', (message) => /Security Policy/.test(message.text()) && problems.push(message.text()));
  page.on('request', (request) => request.url().startsWith(server.url) || problems.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    expect(problems).toEqual([]);
  });
  await page.goto(server.url);
  const texts = (selector) => page.locator(selector).allTextContents();
  return {
    page,
    texts,
    shows: (selector, pattern) => eventually(async () => expect((await texts(selector)).join('|')).toMatch(pattern)),
    async run(sql) {
      await page.fill('#sql', sql);
      await page.keyboard.press('Control+Enter');
    },
  };
}

test('completes names, and shows a result as a table, a chart and a plan', async () => {
  const { page, run, shows, texts } = await open(await start(podWith({}), FILES));
  await shows('#datasets', /people.*Ready.*3 rows, refreshed just now/);
  await eventually(async () => {
    await page.fill('#sql', 'SELECT name, id FROM peo');
    expect(await texts('.suggestion')).toEqual(['people']);
  });
  await page.keyboard.press('Tab');
  await page.keyboard.type(' WHERE id < 3 ORDER BY id');
  await page.click('#run');
  await shows('td', /^Ada\|1\|Grace\|2$/);
  await page.click('text=Chart');
  expect(await texts('rect title')).toEqual(['Ada: 1', 'Grace: 2']);
  await page.click('text=Plan');
  await shows('#result', /Index people \(id\)/);
  await page.click('#run');
  await shows('#outcome', /2 rows in .*from the cache/);
  await shows('#cache', /50% of 2/);
  await shows('#recent', /SELECT name, id FROM people.*from the cache/);

  await run('SELECT * FROM range(100000000000)');
  await shows('#outcome', /First 1,000 rows/);
  await run(ENDLESS);
  await page.click('#stop');
  await shows('#result', /Stopped/);
});

test('shows data, names and errors as text, with every digit', async () => {
  const datasets = [{ name: 'broken', from: `file:${MARKUP}.csv` }];
  const { page, run, shows, texts } = await open(await start({ datasets }, {}, { ready: false }));
  await shows('#datasets .error', /<img src=x/);
  await run(`SELECT '${MARKUP}' AS "${MARKUP}", 9007199254740993 AS n, NULL AS n, {'a': '}'} AS s`);
  await shows('#outcome', /1 row/);
  expect(await texts('th, td')).toEqual([MARKUP, 'n', 'n', 's', MARKUP, '9007199254740993', 'NULL', '{"a":"}"}']);
  await page.click('text=Chart');
  await run(`SELECT "${MARKUP}"`);
  await shows('#result .error', /<img src=x/);
  expect(await page.locator('img').count()).toBe(0);
});

test('asks for a key, and refreshes only with one that may', async () => {
  const server = await start(podWith({ auth: AUTH }), FILES);
  const { page, shows, texts } = await open(server);
  async function logIn(key) {
    await page.fill('#key', key);
    await page.click('text=Connect');
  }
  await logIn('wrong');
  await shows('#login-error', /not valid/);
  expect(await texts('#datasets li')).toEqual([]);
  await logIn(READER);
  await page.click('button:text-is("Refresh")');
  await shows('#datasets .error', /does not allow write access/);
  await page.click('#sign-out');
  await logIn(WRITER);
  server.project.write('people.csv', `${FILES['people.csv'].trimEnd()}\n4,Edsger,1930-05-11\n`);
  await page.click('button:text-is("Refresh")');
  await shows('#datasets', /4 rows/);
});
