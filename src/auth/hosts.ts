/*
 * A site can point its own name at this machine (DNS rebinding), and its page then reads the runtime as its own origin.
 * The name shows in `Host`. So a runtime without keys answers only under names that no stranger can hold.
 */
import { existsSync, readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { hostname } from 'node:os';

const RESOLVER_FILE = '/etc/resolv.conf';
/** Endings that are not in the public DNS. A last label with a hyphen or digit is a namespace, never a top-level domain. */
const PRIVATE_ENDING = /\.(localhost|internal|home\.arpa|cluster\.local|svc|default|(?!xn--)[a-z]*[\d-][a-z\d-]*)$/;

/** A `Host` header, or an origin, without its scheme and port. */
export const hostNameOf = (host: string): string =>
  host
    .toLowerCase()
    .replace(/^.*:\/\/|:\d+$/g, '')
    .replace(/^\[|\]$|\.$/g, '');

export const isLocalAddress = (name: string): boolean => name === 'localhost' || isIP(name) !== 0;

/**
 * A pod's own names in Kubernetes, from the search domain `NAMESPACE.svc.CLUSTER`. A namespace may be called `ai` or
 * `dev`, so `SERVICE.NAMESPACE` counts only for a service that the pod was told of or is named after.
 */
export function kubernetesNames(resolverFile: string, podName: string, env: NodeJS.ProcessEnv): string[] {
  const [, namespace, cluster] = /^search\s+([\w-]+)\.svc\.(\S+)/m.exec(resolverFile) ?? [];
  if (!namespace) return [];
  const told = Object.keys(env).flatMap((name) => /^(\w+)_SERVICE_HOST$/.exec(name)?.[1] ?? []);
  const prefixes = [...podName.matchAll(/-/g)].map(({ index }) => podName.slice(0, index));
  const services = [...told.map((name) => name.toLowerCase().replaceAll('_', '-')), ...prefixes];
  return [`*.svc.${cluster}`, ...services.map((service) => `${service}.${namespace}`)];
}

/** Tests a `Host` header. Each of `named` is a name, `*.` and an ending, or `*`. */
export function hostTest(named: readonly string[]): (host: string) => boolean {
  const machine = hostname();
  const resolver = existsSync(RESOLVER_FILE) ? readFileSync(RESOLVER_FILE, 'utf8') : '';
  const names = [...named, machine, `${machine}.local`, ...kubernetesNames(resolver, machine, process.env)].map(
    hostNameOf,
  );
  const isNamed = (name: string): boolean =>
    names.some((each) => each === name || (/^\*(\.|$)/.test(each) && name.endsWith(each.slice(1))));
  // Nearly every request has the same header as the one before.
  let lastAllowed = '';
  return (host) => {
    if (host === lastAllowed) return true;
    const name = hostNameOf(host);
    const isAllowed = isLocalAddress(name) || !name.includes('.') || PRIVATE_ENDING.test(name) || isNamed(name);
    if (isAllowed) lastAllowed = host;
    return isAllowed;
  };
}
