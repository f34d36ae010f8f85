import { afterAll, beforeAll } from 'vitest';
import { UTF8 } from '../../src/contracts/types.ts';
import { CONTRACT_ROWS, describeConnector } from '../contract/connector.ts';
import { connection, PAGE_ARGUMENTS, PAGE_INFO, startApi } from './server.ts';

const tables = new Map();
const names = Object.keys(CONTRACT_ROWS[0]);
let api;

beforeAll(async () => {
  api = await startApi(
    `${PAGE_INFO}
    type Row { id: Int!, name: String, score: Float, active: Boolean, born: String }
    type Rows { nodes: [Row], pageInfo: PageInfo! }
    type Query { rows(table: String!, ${PAGE_ARGUMENTS}): Rows }`,
    {
      rows(args) {
        if (!tables.has(args.table)) throw new Error(`No table ${args.table}`);
        return connection(tables.get(args.table))(args);
      },
    },
  );
});
afterAll(() => api.stop());

const dataset = (name) =>
  api.dataset(`{ rows(table: "${name}", first: 1000) { nodes { ${names} } pageInfo { hasNextPage endCursor } } }`);

describeConnector('graphql', {
  ownColumns: [],
  types: { born: UTF8 },
  create(name, rows) {
    const repair = () => tables.set(name, rows);
    repair();
    return { ...dataset(name), damage: () => tables.delete(name), repair };
  },
  missing: () => dataset('missing'),
});
