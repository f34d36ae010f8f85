import type { ParamSpecs, ParamValues } from '../../src/contracts/params.ts';
import { remoteFileParams } from '../../src/files/params.ts';

const requestFilters = (description: string) =>
  ({ description, type: ['enabled', 'disabled'], default: 'disabled' }) as const;

export const httpParams = {
  ...remoteFileParams,
  http_port: { description: "Takes the place of the port in 'from'.", type: 'integer' },
  http_username: { description: 'The user name for basic authentication.', type: 'string' },
  http_password: { description: 'The password for basic authentication.', type: 'string', secret: true },
  http_headers: {
    description: 'Headers as name:value, with commas or semicolons between.',
    type: 'string',
    secret: true,
  },
  connect_timeout: { description: 'The longest that connecting may take.', type: 'duration', default: '10s' },
  health_probe: { description: 'The file itself is asked for instead.', type: 'string', unsupported: 'warning' },
  schema_source_path: { description: 'An address is read as one file.', type: 'string', unsupported: 'error' },
  allowed_request_paths: { description: 'Patterns for request_path, with commas between.', type: 'string' },
  request_query_filters: requestFilters('Lets a filter on request_query set the query string.'),
  request_body_filters: requestFilters('Lets a filter on request_body send a POST.'),
  request_header_filters: { ...requestFilters('Set the headers in http_headers.'), unsupported: 'error' },
  max_request_query_length: { description: 'The longest request_query.', type: 'integer', default: '1024' },
  max_request_body_bytes: { description: 'The longest request_body.', type: 'size', default: '16KiB' },
  auth_token_url: { description: 'Send a token in http_headers.', type: 'string', unsupported: 'error' },
} as const satisfies ParamSpecs;

export type HttpParams = ParamValues<typeof httpParams>;
