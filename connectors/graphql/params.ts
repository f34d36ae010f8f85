import { SpiceError } from '../../src/contracts/errors.ts';
import { type ParamSpecs, type ParamValues, refused } from '../../src/contracts/params.ts';

export const graphqlParams = {
  graphql_query: { description: 'The GraphQL query that gives the rows.', type: 'string', required: true },
  graphql_auth_token: { description: 'A token, sent as bearer authentication.', type: 'string', secret: true },
  graphql_auth_user: { description: 'The user name for basic authentication.', type: 'string' },
  graphql_auth_pass: { description: 'The password for basic authentication.', type: 'string', secret: true },
  json_pointer: {
    description: 'An RFC 6901 pointer to the rows in each reply. Inferred when the query is paginated.',
    type: 'string',
  },
  unnest_depth: {
    description: 'How many levels of nested objects give up their fields as columns.',
    type: 'integer',
    default: '0',
  },
  schema_infer_max_records: {
    description: "How many rows decide the types that the server's schema does not state.",
    type: 'integer',
    default: '1000',
  },
  client_timeout: {
    description: 'The longest that one request may take, and the longest Retry-After that is waited for.',
    type: 'duration',
    default: '30s',
  },
  max_retries: {
    description: 'How often a request is repeated after a rate limit or a passing failure.',
    type: 'integer',
    default: '3',
  },
  max_response_size: { description: 'The largest reply to accept, uncompressed.', type: 'size', default: '64MiB' },
  ...refused('Set graphql_auth_token.', 'auth_token_url auth_header'),
} as const satisfies ParamSpecs;

export type GraphqlParams = ParamValues<typeof graphqlParams>;

export const misconfigured = (message: string): SpiceError => new SpiceError('configuration', message);

const MINIMUMS = {
  unnest_depth: 0,
  max_retries: 0,
  schema_infer_max_records: 1,
  client_timeout: 1,
  max_response_size: 1,
} as const;

export function checkRanges(params: GraphqlParams): void {
  for (const [name, minimum] of Object.entries(MINIMUMS)) {
    if (params[name as keyof typeof MINIMUMS] >= minimum) continue;
    throw misconfigured(`${name} must be ${minimum === 0 ? 'zero or more' : 'more than zero'}.`);
  }
}
