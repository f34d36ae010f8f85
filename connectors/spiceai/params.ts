import type { ParamSpecs } from '../../src/contracts/params.ts';
import { tlsParams, transportParams } from '../flight/params.ts';

export const spiceAiParams = {
  spiceai_api_key: {
    description: 'The API key. Spice.ai Cloud requires one.',
    type: 'string',
    secret: true,
    aliases: ['spiceai_token'],
  },
  spiceai_region: { description: 'The Spice.ai Cloud region, such as us-east-1.', type: 'string' },
  spiceai_endpoint: {
    description: "The Flight address. It outranks one in 'from', and the region's.",
    type: 'string',
    aliases: ['spiceai_flight_endpoint'],
  },
  spiceai_http_endpoint: {
    description: "A catalog's tables are listed over Flight.",
    type: 'string',
    unsupported: 'warning',
  },
  ...tlsParams('spiceai'),
  ...transportParams,
} as const satisfies ParamSpecs;
