import { type Command, Option } from 'commander';
import { SpiceError } from '../contracts/errors.ts';
import { printWarning } from './terminal.ts';

/** A flag of Spice's that this runtime lacks. */
interface UnsupportedFlag {
  /** In commander's notation. */
  readonly flags: string;
  /** An error where carrying on would weaken security or change what a caller gets. */
  readonly severity: 'error' | 'warning';
  readonly consequence: string;
}

export const UNSUPPORTED_SPICED_FLAGS: readonly UnsupportedFlag[] = [
  { flags: '--role <role>', severity: 'error', consequence: "Set 'runtime.cluster' to run heavy queries on Spark." },
  { flags: '--telemetry-enabled [boolean]', severity: 'warning', consequence: 'No usage data is sent.' },
  { flags: '--repl', severity: 'warning', consequence: "Run 'spice sql' in another terminal." },
];

export const UNSUPPORTED_GLOBAL_FLAGS: readonly UnsupportedFlag[] = [
  { flags: '--cloud', severity: 'error', consequence: 'Name the runtime with --http-endpoint.' },
];

const USE_NPM = 'The runtime comes with this package, so install and upgrade it with npm.';

const UNSUPPORTED_COMMANDS = {
  cloud: 'It needs a Spice.ai account.',
  connect: "Use 'spice add' for a spicepod on disk.",
  cluster: "Set 'runtime.cluster' to run heavy queries on Spark.",
  install: USE_NPM,
  upgrade: USE_NPM,
};

/** Accepts the flags, hidden from the help, in order to say that they do nothing. */
export function reportUnsupportedFlags(command: Command, unsupported: readonly UnsupportedFlag[]): Command {
  for (const { flags, severity, consequence } of unsupported) {
    const option = new Option(flags).hideHelp();
    command.addOption(option).on(`option:${option.name()}`, (value: unknown) => {
      // Switching off what does not exist asks for nothing.
      if (option.optional && value === 'false') return;
      const message = `${option.long} is not supported yet. ${consequence}`;
      if (severity === 'error') throw new SpiceError('configuration', message);
      printWarning(message);
    });
  }
  return command;
}

export function refuseUnsupportedCommands(program: Command): void {
  for (const [name, reason] of Object.entries(UNSUPPORTED_COMMANDS)) {
    program
      .command(name, { hidden: true })
      .helpOption(false)
      .allowUnknownOption()
      .allowExcessArguments()
      .action(() => {
        throw new SpiceError('configuration', `'spice ${name}' is not supported yet. ${reason}`);
      });
  }
}
