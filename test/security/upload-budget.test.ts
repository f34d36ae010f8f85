import { status } from '@grpc/grpc-js';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { Upload } from '../../src/server/upload-budget.ts';
import { connect } from '../flight/client.ts';
import { servePod } from '../support/runtime.ts';
import { ALL_PORTS, pgClient } from './support.ts';

const SMALL = 'SELECT 1 AS n';
const LARGE = SMALL + ' '.repeat(3_000_000);

let server;
beforeAll(async () => {
  server = await servePod({}, {}, ALL_PORTS);
});
afterAll(() => server.stop());

async function overFlight(sql) {
  const flight = connect(server.flightAddress);
  onTestFinished(flight.close);
  return (await flight.get(sql)).table.numRows;
}

async function overPostgres(sql) {
  const client = await pgClient(server);
  return (await client.on('error', () => {}).query(sql)).rowCount;
}

test.each([
  ['Flight', overFlight, status.RESOURCE_EXHAUSTED],
  ['Postgres', overPostgres, expect.stringMatching(/^53/)],
])('%s refuses a large request while others fill the budget, and no small one', async (_, ask, code) => {
  const others = new Upload(() => {});
  onTestFinished(() => others.release());
  others.hold(256 * 2 ** 20);
  await expect(ask(LARGE)).rejects.toMatchObject({ code, message: expect.stringContaining('shared limit') });
  expect(await ask(SMALL)).toBe(1);
  others.release();
  expect(await ask(LARGE)).toBe(1);
});
