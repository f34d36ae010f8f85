import { afterAll, afterEach, beforeAll, expect } from 'vitest';
import { fullScan } from '../../src/contracts/table.ts';
import { never } from '../contract/connector-host.ts';
import { eventually } from '../support/runtime.ts';
import { startS3 } from '../support/s3.ts';

/** An S3 server for the test file, which each test finds undisturbed. */
export function useS3(options) {
  const s3 = { server: undefined };
  beforeAll(async () => {
    s3.server = await startS3(options);
  });
  afterEach(() => {
    s3.server.intercept = undefined;
    s3.server.requests.length = 0;
  });
  afterAll(() => s3.server.remove());
  return new Proxy(
    {},
    { get: (_, name) => s3.server[name], set: (_, name, value) => Reflect.set(s3.server, name, value) },
  );
}

export const GROUP_ROWS = 2048;

/** Eight row groups of `id` and `columns` others that do not compress. `seed` is in each row's `v`. */
export const wideRows = (seed = 0, columns = 24) =>
  `SELECT i AS id, ${seed} AS v, ${Array.from({ length: columns }, (_, at) => `hash(i, ${at}, ${seed}) AS c${at}`)}
   FROM range(${8 * GROUP_ROWS}) t(i)`;

export const SMALL_GROUPS = `parquet, ROW_GROUP_SIZE ${GROUP_ROWS}`;

export const compare = (table, column, operator, value) => {
  const { type } = table.schema.find((field) => field.name === column);
  return { kind: 'compare', column, operator, value: { type, text: String(value) } };
};

/** The bytes that a scan fetches. */
export async function bytesOfScan(table, request = {}) {
  const scan = await table.scan({ ...fullScan(table.schema), ...request }, never());
  scan.release?.();
  return scan.bytesRead();
}

/** The compression of the local copy that a scan reads. */
export async function codecsOfScan(host, table, request = {}) {
  const scan = await table.scan({ ...fullScan(table.schema), ...request }, never());
  const [, paths] = /read_parquet\((.*?), hive_partitioning/.exec(scan.sql);
  const rows = await host.engine.rows(`SELECT DISTINCT compression FROM parquet_metadata(${paths})`);
  scan.release();
  return rows.map(({ compression }) => compression);
}

export const untilUnpacked = (host, table, request) =>
  eventually(async () => expect(await codecsOfScan(host, table, request)).toEqual(['UNCOMPRESSED']));

export const isRangeRequest = ({ method, headers }) => method === 'GET' && headers.range !== undefined;

/** An `intercept` that answers as S3 does when it refuses. */
export const refusal =
  (status, code, headers = {}) =>
  (_request, response) =>
    response.writeHead(status, headers).end(`<Error><Code>${code}</Code><Message>No.</Message></Error>`);

/** An `intercept` that applies `act` to the first `times` requests for bytes. */
export function onRangeRequests(times, act) {
  let left = times;
  return (request, response, proceed) =>
    isRangeRequest(request) && left-- > 0 ? act(request, response, proceed) : proceed();
}

/** An `intercept` that lets the first piece of the body out, and then calls `then`. */
export const afterFirstBytes = (then) => (_request, response, proceed) => {
  const write = response.write.bind(response);
  response.end = () => response;
  response.write = (chunk) => {
    response.write = () => true;
    return write(chunk.subarray(0, chunk.length >> 1), () => then(response));
  };
  proceed();
};
