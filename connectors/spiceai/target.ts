// What a `spice.ai` dataset or catalog points at. Nothing here opens a connection.
import type { DatasetSource } from '../../src/contracts/connector.ts';
import { type Address, configuredAddress } from '../flight/address.ts';
import { tablePath } from '../flight/names.ts';
import { misconfigured } from '../flight/params.ts';
import { headerValue } from '../flight/settings.ts';
import type { spiceAiParams } from './params.ts';

export type SpiceAiSource = DatasetSource<typeof spiceAiParams>;

/** Spice refuses grpc://, which does not say whether there is TLS. */
const SCHEMES = ['http', 'https', 'grpc+tls'];
const URL_IN_FROM = /^spice\.?ai(?::\/\/|:|\/)([\w+]+:\/\/.*)$/is;
const REGIONAL_HOST = /^(.+)-prod-aws-flight\.spiceai\.io$/;
const LEGACY_HOST = 'flight.spiceai.io';
const EXAMPLE = 'spice.ai/ORG/APP/datasets/TABLE or spice.ai:https://HOST:50051';

const urlIn = (from: string): string | undefined => URL_IN_FROM.exec(from)?.[1];

function regionalAddress(region: string | undefined): Address {
  if (!region) throw misconfigured('Set spiceai_region for Spice.ai Cloud, or spiceai_endpoint for another runtime.');
  if (!/^[a-z\d]+(-[a-z\d]+)*$/.test(region)) throw misconfigured('spiceai_region must be a name such as us-east-1.');
  return { host: `${region}-prod-aws-flight.spiceai.io`, port: 443, encrypted: true };
}

function chosenAddress({ from, params }: SpiceAiSource): Address {
  const endpoint = params.spiceai_endpoint;
  const url = urlIn(from);
  const region = params.spiceai_region;
  const address = endpoint
    ? configuredAddress(endpoint, 'spiceai_endpoint', SCHEMES)
    : url && configuredAddress(url, "The address in 'from'", SCHEMES);
  return !address || (address.host === LEGACY_HOST && region) ? regionalAddress(region) : address;
}

export function addressOf(source: SpiceAiSource): Address {
  const { spiceai_region: region, spiceai_api_key: key } = source.params;
  const address = chosenAddress(source);
  const [, hostRegion] = REGIONAL_HOST.exec(address.host) ?? [];
  if (hostRegion === undefined && address.host !== LEGACY_HOST) return address;
  if (region && region !== hostRegion) {
    throw misconfigured(`The endpoint is in ${hostRegion}, but spiceai_region is ${region}. Remove one of them.`);
  }
  if (!address.encrypted) throw misconfigured('Spice.ai Cloud needs TLS. Start its address with https://.');
  if (key?.trim()) return address;
  throw misconfigured("Spice.ai Cloud needs spiceai_api_key. Add it under 'params', or set SPICEAI_API_KEY.");
}

/** The Cloud app that holds the tables, as the headers that name it. */
export type AppHeaders = Readonly<Record<string, string>>;

const appHeaders = (org: string, app: string): AppHeaders => ({
  'spiceai-org': headerValue(org, "The organisation in 'from'"),
  'spiceai-app': headerValue(app, "The app in 'from'"),
});

export function datasetTarget({ name, from, path }: SpiceAiSource): { headers: AppHeaders; table: string[] } {
  if (path === urlIn(from)) return { headers: {}, table: tablePath(name, EXAMPLE, { keepCase: true }) };
  const [, org, app, table] = /^([^/"]+)\/([^/"]+)\/datasets\/(.+)$/s.exec(path) ?? [];
  if (org && app && table) return { headers: appHeaders(org, app), table: tablePath(table, EXAMPLE) };
  if (/^[^"]*\//.test(path)) throw misconfigured(`'from' must name a table, as in ${EXAMPLE}.`);
  return { headers: {}, table: tablePath(path, EXAMPLE) };
}

/** `prefix` turns a table's name into a path that `datasetTarget` reads. */
export function catalogTarget({ from, path }: SpiceAiSource): {
  headers: AppHeaders;
  catalog?: string;
  prefix: string;
} {
  if (path === '' || path === urlIn(from)) return { headers: {}, prefix: '' };
  const [, org, app, catalog] = /^([^/"]+)\/([^/"]+)(?:\/([^/]+))?$/.exec(path) ?? [];
  if (!org || !app) {
    throw misconfigured("A catalog's 'from' must be spice.ai/ORG/APP, spice.ai/ORG/APP/CATALOG or spice.ai:URL.");
  }
  return { headers: appHeaders(org, app), ...(catalog && { catalog }), prefix: `${org}/${app}/datasets/` };
}
