import { type ParamSpecs, type ParamValues, refused } from '../../src/contracts/params.ts';
import { remoteFileParams } from '../../src/files/params.ts';

const requestFilters = (description: string) =>
  ({ description, type: ['enabled', 'disabled'], default: 'disabled' }) as const;

const paginationParams = {
  pagination_next_pointer: { description: "A JSON pointer to the next page's address or token.", type: 'string' },
  pagination_token_param: { description: 'The query parameter that takes that token.', type: 'string' },
  pagination_link_header: {
    description: 'Follows rel="next" in the Link header, unless disabled.',
    type: ['enabled', 'disabled'],
  },
  pagination_query_params: {
    description: 'A query string with {offset}, {limit} or {page}, which counts from 0.',
    type: 'string',
  },
  pagination_page_size: { description: 'The rows of a full page, for pagination_query_params.', type: 'integer' },
  pagination_data_pointer: { description: 'A JSON pointer to the rows of each page.', type: 'string' },
  pagination_data_map_to_array: {
    description: "Makes a row of each of an object's values.",
    type: ['enabled', 'disabled'],
  },
  pagination_max_pages: {
    description: 'The pages to read, or nolimit. When omitted, more than 100 is an error.',
    type: 'string',
  },
} as const satisfies ParamSpecs;

export const httpParams = {
  ...remoteFileParams,
  pagination: {
    description: "Whether an API's further pages are read. They are when omitted.",
    type: ['auto', 'enabled', 'disabled'],
  },
  ...paginationParams,
  ...refused(
    'No client certificate is sent.',
    'http_tls_client_certificate http_tls_client_certificate_file http_tls_client_key http_tls_client_key_file',
  ),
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

/** The names of the pagination_ parameters that are set. */
export const paginationSettings = (params: HttpParams): string[] =>
  Object.keys(paginationParams).filter((name) => params[name as keyof typeof paginationParams] !== undefined);
