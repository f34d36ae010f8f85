import { Command, Option } from 'commander';
import { SpiceError } from '../contracts/errors.ts';
import { VERSION } from '../util/version.ts';
import { addClientCommands } from './client-commands.ts';
import { collect, ENDPOINTS, logFormatOption, spicedProgram } from './spiced-program.ts';
import { print } from './terminal.ts';
import { refuseUnsupportedCommands, reportUnsupportedFlags, UNSUPPORTED_GLOBAL_FLAGS } from './unsupported.ts';

/** `spice`. Each command's code is loaded only when it runs. */
export function spiceProgram(): Command {
  const program = new Command('spice')
    .description('Run a spicepod, and query and manage a running one.')
    .option('--http-endpoint <address>', "the runtime's HTTP address (default: 127.0.0.1:8090)")
    .addOption(new Option('--api-key <key>', 'the API key to send to the runtime').env('SPICE_API_KEY'))
    .option('--tls-root-certificate-file <path>', "the issuer to trust for the runtime's certificate")
    .option('--tls-client-certificate-file <path>', 'a certificate to present to the runtime')
    .option('--tls-client-key-file <path>', 'its private key')
    .option('--machine', 'print JSON, as -o json does')
    .option('-v, --verbose', 'log more detail')
    .version(VERSION, '--version')
    .configureHelp({ showGlobalOptions: true })
    .hook('preAction', (_program, command) => {
      if (program.opts().machine && command.getOptionValueSource('output') === 'default')
        command.setOptionValue('output', 'json');
    });
  reportUnsupportedFlags(program, UNSUPPORTED_GLOBAL_FLAGS);
  addProjectCommands(program);
  addEditingCommands(program);
  addClientCommands(program);
  program
    .command('completions')
    .description('print a completion script for a shell')
    .addArgument(program.createArgument('<shell>').choices(['bash', 'zsh', 'fish']))
    .action(async (shell) => print((await import('./commands/completions.ts')).completionScript(program, shell)));
  program
    .command('bench-adapter')
    .description("serve SpiceBench's system adapter protocol")
    .addArgument(program.createArgument('[transport]').choices(['stdio', 'http']).default('stdio'))
    .option('--listen <address>', "the adapter's HTTP address; each run's ports are on the same host", '127.0.0.1:8080')
    .action(async (transport, options) =>
      (await import('./commands/bench-adapter.ts')).benchAdapter(transport, options),
    );
  program
    .command('version')
    .description('print the version')
    .action(() =>
      print(
        program.opts().machine
          ? JSON.stringify({ cli: VERSION, runtime: VERSION })
          : `CLI version:     ${VERSION}\nRuntime version: ${VERSION}`,
      ),
    );
  refuseUnsupportedCommands(program);
  return program;
}

function addProjectCommands(program: Command): void {
  program
    .command('init')
    .description('create a spicepod.yaml')
    .argument('[name]', 'the folder to create it in', '.')
    .action(async (folder: string) => (await import('./commands/init.ts')).init(folder));

  const run = program
    .command('run')
    .description('serve the spicepod in this folder, and reload it when it changes')
    .usage('[options] [-- spiced arguments]')
    .argument('[arguments...]', "passed to spiced; see 'spiced --help'")
    .option('--flight-endpoint <address>', ENDPOINTS.flight)
    .option('--pg-endpoint <address>', ENDPOINTS.pg)
    .option('--metrics-endpoint <address>', ENDPOINTS.metrics)
    .addOption(logFormatOption())
    .action(async (args: string[]) => {
      const options = run.optsWithGlobals();
      if (
        program.getOptionValueSource('apiKey') === 'cli' ||
        Object.keys(options).some((name) => name.startsWith('tls'))
      ) {
        const fix = "To protect 'spice run', set runtime.auth and runtime.tls in the spicepod.";
        throw new SpiceError(
          'configuration',
          `--api-key and the --tls flags before '--' are what a client uses. ${fix}`,
        );
      }
      const { httpEndpoint: http, flightEndpoint: flight, pgEndpoint: pg, metricsEndpoint: metrics, verbose } = options;
      const logFormat = options.logFormat ?? (options.machine ? 'json' : undefined);
      await spicedProgram({ http, flight, pg, metrics, verbose, logFormat, watch: true }).parseAsync(args, {
        from: 'user',
      });
    });

  program
    .command('validate')
    .description('check a spicepod without loading any data')
    .argument('[spicepod]', 'a project folder or a spicepod file', '.')
    .action(async (path: string) => (await import('./commands/validate.ts')).validate(path));

  const slots = program
    .command('slots')
    .description("list or drop the replication slots and publications at the spicepod's sources");
  const commands = () => import('./commands/slots.ts');
  slots
    .command('list', { isDefault: true })
    .description('list those that runtimes have made, and say which are abandoned')
    .option('--spicepod <path>', 'a project folder or a spicepod file', '.')
    .addOption(new Option('-o, --output <format>', 'how to print').choices(['table', 'json']).default('table'))
    .action(async (options) => (await commands()).listSlots(options));
  slots
    .command('drop')
    .description('drop those that are named, or all that are abandoned')
    .argument('[names...]', 'slots or publications that nothing is reading')
    .option('--abandoned', "all that nothing is reading and that are not this project's")
    .option('--spicepod <path>', 'a project folder or a spicepod file', '.')
    .action(async (names: string[], options) => (await commands()).dropSlots(names, options));

  program
    .command('schema')
    .description("print the spicepod's JSON Schema, for an editor")
    .action(async () => print(JSON.stringify(await (await import('../runtime/json-schema.ts')).spicepodJsonSchema())));
}

function addEditingCommands(program: Command): void {
  const editor = () => import('./commands/edit.ts');
  for (const kind of ['dataset', 'view', 'catalog', 'model'] as const) {
    const group = program.command(kind).description(`add or change a ${kind} in the spicepod`);
    for (const [verb, description] of Object.entries({
      add: `add a ${kind}`,
      configure: `add a ${kind}, or change one`,
    })) {
      const command = group.command(verb).description(description).argument('<name>');
      if (kind === 'view') command.option('--sql <query>', "the view's query");
      else
        command
          .option('--from <source>', 'the connector and path')
          .option('--param <key=value>', 'a connector parameter; repeatable', collect);
      command
        .option('--description <text>', 'what it holds')
        .option('--set <key.subkey=value>', 'any other setting, such as acceleration.enabled=true; repeatable', collect)
        .action(async (name: string, options) =>
          (await editor()).editComponent(kind, name, options, verb === 'configure'),
        );
    }
  }
  program
    .command('add')
    .description('add a local spicepod as a dependency')
    .argument('<spicepod>', 'a path, or the name of a folder under spicepods/')
    .action(async (name: string) => (await editor()).addDependency(name));
  program
    .command('login')
    .description("store a connector's secret parameters in .env.local")
    .argument('<connector>', 'such as postgres or s3')
    .option('--param <key=value>', 'a value, in place of being asked for it; repeatable', collect)
    .action(async (connector: string, options) => (await import('./commands/login.ts')).login(connector, options));
}
