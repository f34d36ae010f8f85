import { jsonSchemaOf } from '../../util/json-schema.ts';
import { VERSION } from '../../util/version.ts';
import { BODIES } from './bodies.ts';
import { RESULT_TYPES } from './representations.ts';
import { type RouteSpec, splitRoute } from './routes.ts';

const TEXT = { type: 'string' };

const object = (properties: object, required: string[] = []) => ({
  type: 'object',
  properties,
  required,
  additionalProperties: false,
});

const SCHEMAS = Object.fromEntries(Object.entries(BODIES).map(([name, body]) => [name, jsonSchemaOf(body)]));

function requestBodyOf({ body }: RouteSpec) {
  const plain = body === 'Query' && { 'text/plain': { schema: TEXT } };
  const content = { ...plain, 'application/json': { schema: { $ref: `#/components/schemas/${body}` } } };
  return body && { required: body !== 'Refresh', content };
}

function responsesOf({ body, access, query, status = 200, returns = 'application/json', errors }: RouteSpec) {
  const types = body === 'Query' ? RESULT_TYPES : [returns, ...(query?.includes('format') ? ['text/csv'] : [])];
  const failure =
    errors === 'text'
      ? { 'text/plain': { schema: TEXT } }
      : {
          'application/json': {
            schema: object(
              errors === 'iceberg' || errors === 'openai'
                ? { error: { type: 'object' } }
                : { [errors ?? 'message']: TEXT },
            ),
          },
        };
  return {
    [status]: { description: 'Success', content: Object.fromEntries(types.map((type) => [type.split(';')[0], {}])) },
    ...(access !== 'probe' && { 401: { description: 'The API key or client certificate is missing or not valid' } }),
    ...((access === 'write' || body) && { 403: { description: 'The caller may not write' } }),
    default: { description: 'The cause of a failure', content: failure },
  };
}

/** The OpenAPI document of the routes that are served. */
export function openApiDocument(specs: readonly RouteSpec[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const spec of specs) {
    const [method, route] = splitRoute(spec);
    const path = route.replace(/:(\w+)/g, '{$1}');
    const inPath = [...route.matchAll(/:(\w+)/g)].map(([, name]) => ({
      name,
      in: 'path',
      required: true,
      schema: TEXT,
    }));
    const operation = {
      operationId: [method.toLowerCase(), ...(route.replace('/v1', '').match(/\w+/g) ?? ['console'])].join('_'),
      summary: spec.summary,
      parameters: [...inPath, ...(spec.query ?? []).map((name) => ({ name, in: 'query', schema: TEXT }))],
      requestBody: requestBodyOf(spec),
      responses: responsesOf(spec),
      security: spec.access === 'probe' ? [] : undefined,
    };
    paths[path] = { ...paths[path], [method.toLowerCase()]: operation };
  }
  const securitySchemes = {
    apiKey: { type: 'apiKey', in: 'header', name: 'X-API-Key' },
    bearer: { type: 'http', scheme: 'bearer' },
  };
  return {
    openapi: '3.1.0',
    info: { title: 'spice-ts', version: VERSION, license: { name: 'Apache-2.0', identifier: 'Apache-2.0' } },
    security: [{ apiKey: [] }, { bearer: [] }, {}],
    paths,
    components: { schemas: SCHEMAS, securitySchemes },
  };
}
