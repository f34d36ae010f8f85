import { resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { SpiceError } from '../contracts/errors.ts';
import type { LogFormat } from '../telemetry/logger.ts';
import { VERSION } from '../util/version.ts';
import { reportUnsupportedFlags, UNSUPPORTED_SPICED_FLAGS } from './unsupported.ts';

export const ENDPOINTS = {
  http: 'where to serve HTTP (default: 127.0.0.1:8090)',
  flight: 'where to serve Arrow Flight (default: 127.0.0.1:50051)',
  pg: 'where to serve the Postgres wire protocol (default: off)',
  metrics: 'where to serve Prometheus metrics (default: off)',
};

type Endpoint = keyof typeof ENDPOINTS;

/** What `spice run` hands on. */
interface RunSettings extends Partial<Record<Endpoint, string | undefined>> {
  readonly verbose?: boolean | undefined;
  readonly logFormat?: LogFormat | undefined;
  readonly watch?: boolean;
}

interface SpicedOptions extends RunSettings, Partial<Record<`${Endpoint}Endpoint`, string>> {
  readonly setRuntime?: readonly string[];
  readonly cpuCores?: string;
  readonly podsWatcherEnabled?: boolean;
  readonly tlsEnabled?: boolean;
  readonly tlsCertificate?: string;
  readonly tlsCertificateFile?: string;
  readonly tlsKey?: string;
  readonly tlsKeyFile?: string;
  readonly tlsClientAuthMode?: string;
  readonly tlsClientAuthCaFile?: string;
}

/** Gathers the values of a flag that may be repeated. */
export const collect = (value: string, earlier: readonly string[] = []): string[] => [...earlier, value];

export const logFormatOption = (): Option =>
  new Option('--log-format <format>', 'how to write the log (default: text)')
    .choices(['text', 'json'])
    .env('SPICED_LOG_FORMAT');

function coreCount(text: string): string {
  if (!/^([1-9]\d*|auto)$/.test(text)) throw new InvalidArgumentError("Give a whole number above zero, or 'auto'.");
  return text;
}

function switchOf(text: string): boolean {
  if (text !== 'true' && text !== 'false')
    throw new InvalidArgumentError('Give true or false. Put the spicepod before the flags.');
  return text === 'true';
}

function oneAddress(name: Endpoint, run: RunSettings, spiced: SpicedOptions): string | undefined {
  const given = [run[name], spiced[name], spiced[`${name}Endpoint`]].filter((address) => address !== undefined);
  if (given.length > 1) throw new SpiceError('configuration', `Give either --${name}-endpoint or --${name}, not both.`);
  return given[0];
}

function overridesOf(options: SpicedOptions): string[] {
  const { tlsCertificate, tlsCertificateFile, tlsKey, tlsKeyFile, tlsClientAuthMode, tlsClientAuthCaFile } = options;
  const tls = {
    certificate: tlsCertificate,
    certificate_file: tlsCertificateFile && resolve(tlsCertificateFile),
    key: tlsKey,
    key_file: tlsKeyFile && resolve(tlsKeyFile),
    client_auth_mode: tlsClientAuthMode,
    client_auth_ca_file: tlsClientAuthCaFile && resolve(tlsClientAuthCaFile),
  };
  const given = Object.entries(tls).flatMap(([key, value]) => (value === undefined ? [] : `tls.${key}=${value}`));
  // Whoever gives a certificate must not be served plain text for want of the switch.
  const enabled = options.tlsEnabled ?? (given.length > 0 || undefined);
  return [
    ...(options.setRuntime ?? []),
    ...(options.cpuCores ? [`cpu.cores=${options.cpuCores}`] : []),
    ...(enabled === undefined ? [] : [`tls.enabled=${enabled}`]),
    ...given,
  ];
}

/** `spiced`. It is also what `spice run` hands its own settings and the arguments after `--` to. */
export function spicedProgram(run: RunSettings = {}): Command {
  const program = new Command('spiced')
    .description('Serve a spicepod over HTTP and Arrow Flight SQL.')
    .argument('[spicepod]', 'a project folder or a spicepod file', '.');
  for (const [name, description] of Object.entries(ENDPOINTS)) {
    program.option(`--${name} <address>`, description).addOption(new Option(`--${name}-endpoint <address>`).hideHelp());
  }
  program
    .option('--set-runtime <key=value>', "override a setting under 'runtime:'; repeatable", collect)
    .option('--cpu-cores <count>', 'how many cores queries may use (default: all)', coreCount)
    .option('--pods-watcher-enabled', 'reload the spicepod when its files change')
    .option('--tls-enabled [boolean]', 'serve every endpoint over TLS', switchOf)
    .option('--tls-certificate <pem>', 'the certificate chain')
    .option('--tls-certificate-file <path>', 'the same, from a file')
    .option('--tls-key <pem>', 'its private key')
    .option('--tls-key-file <path>', 'the same, from a file')
    .option('--tls-client-auth-mode <mode>', 'none, request or required')
    .option('--tls-client-auth-ca-file <path>', "the issuers of clients' certificates")
    .addOption(logFormatOption())
    .option('-v, --verbose', 'log more detail')
    .version(VERSION, '--version')
    .action(async (spicepod: string, options: SpicedOptions) => {
      const { serve } = await import('./commands/serve.ts');
      const names = Object.keys(ENDPOINTS) as Endpoint[];
      await serve({
        spicepod,
        ...Object.fromEntries(names.map((name) => [name, oneAddress(name, run, options)])),
        overrides: overridesOf(options),
        watch: run.watch ?? options.podsWatcherEnabled,
        verbose: run.verbose ?? options.verbose,
        logFormat: run.logFormat ?? options.logFormat,
      });
    });
  return reportUnsupportedFlags(program, UNSUPPORTED_SPICED_FLAGS);
}
