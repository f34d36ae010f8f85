import { type Command, Option } from 'commander';
import { collect } from './spiced-program.ts';

const LISTINGS = [
  ['datasets', 'list the datasets and their status'],
  ['catalogs', 'list the catalogs'],
  ['pods', 'describe the running spicepod'],
  ['models', 'list the models'],
  ['workers', 'list the workers'],
  ['status', "list the runtime's endpoints and their status"],
] as const;

const outputOption = (): Option =>
  new Option('-o, --output <format>', 'how to print the result').choices(['table', 'json']).default('table');

const cacheOption = (): Option =>
  new Option('--cache-control <mode>', 'whether cached results may be used')
    .choices(['cache', 'no-cache'])
    .default('cache');

/** The commands that talk to a running runtime. */
export function addClientCommands(program: Command): void {
  const sql = program
    .command('sql')
    .description('run SQL from a prompt, --query or standard input')
    .option('--query <sql>', 'run these statements and exit')
    .option('--endpoint <url>', 'the same as --http-endpoint')
    .addOption(cacheOption())
    .addOption(outputOption())
    .option('-x, --expanded', 'print each column on a line of its own')
    .option('--headers <name:value>', 'an HTTP header to send; repeatable', collect)
    .action(async () => (await import('./commands/sql.ts')).sql(sql.optsWithGlobals()));

  const listings = () => import('./commands/listings.ts');
  for (const [name, description] of LISTINGS) {
    const listing = program
      .command(name)
      .description(description)
      .addOption(outputOption())
      .action(async () => (await listings())[name](listing.optsWithGlobals()));
  }

  const snapshots = program
    .command('acceleration')
    .description("look at a dataset's acceleration")
    .command('snapshots')
    .description("list a dataset's snapshots")
    .argument('<dataset>')
    .addOption(outputOption())
    .action(async (name: string) => (await listings()).snapshots(name, snapshots.optsWithGlobals()));

  const refresh = program
    .command('refresh')
    .description('start a refresh of an accelerated dataset')
    .argument('<dataset>')
    .option('--refresh-sql <sql>', 'the rows to load, for this refresh only')
    .option('--refresh-mode <mode>', 'the refresh mode, for this refresh only')
    .action(async (name: string) => (await import('./commands/refresh.ts')).refresh(name, refresh.optsWithGlobals()));

  const trace = program
    .command('trace')
    .description('show the latest task of a kind, with the tasks inside it')
    .argument('[task]', 'sql_query or acceleration_refresh', 'sql_query')
    .option('--id <span>', 'show the trace that holds this span')
    .option('--trace-id <trace>', 'show this trace')
    .option('--include-input', "show each task's input")
    .option('--include-output', "show each task's captured output")
    .addOption(outputOption())
    .action(async (task: string) => (await import('./commands/trace.ts')).trace(task, trace.optsWithGlobals()));

  addAskingCommands(program);
  addQueryCommands(program.command('query').description('run a query in the background, and manage those that were'));
}

function addAskingCommands(program: Command): void {
  const asking = (name: 'search' | 'nsql' | 'chat', description: string): Command => {
    const command = program
      .command(name)
      .description(description)
      .argument('[text...]', 'what to ask; without it, a prompt or standard input');
    return command.action(async (words: string[]) =>
      (await import('./commands/ask.ts'))[name](words.join(' '), command.optsWithGlobals()),
    );
  };
  const model = ['--model <name>', 'the model or worker, if there are several'] as const;
  asking('search', 'search the datasets that have an index')
    .option('-l, --limit <count>', 'the most results from each dataset', Number, 10)
    .addOption(cacheOption())
    .addOption(outputOption());
  asking('nsql', 'have a model answer with SQL')
    .option(...model)
    .addOption(outputOption());
  asking('chat', 'talk to a model')
    .option(...model)
    .option('--temperature <number>', 'how much the answers vary', Number);
}

function addQueryCommands(group: Command): void {
  const queries = () => import('./commands/query.ts');
  const submit = group
    .command('submit', { isDefault: true })
    .description('submit a query, and print its result when it has one')
    .argument('<sql>')
    .option('--no-wait', 'print only its id')
    .addOption(outputOption())
    .action(async (sql: string) => (await queries()).submit(sql, submit.optsWithGlobals()));
  const list = group
    .command('list')
    .description('list the submitted queries')
    .option('--status <status>', 'only those with this status')
    .addOption(outputOption())
    .action(async () => (await queries()).list(list.optsWithGlobals()));
  for (const [name, description] of [
    ['status', "print a query's status"],
    ['results', "print a query's result"],
    ['cancel', 'cancel a query'],
  ] as const) {
    const command = group
      .command(name)
      .description(description)
      .argument('<id>')
      .addOption(outputOption())
      .action(async (id: string) => (await queries())[name](id, command.optsWithGlobals()));
  }
}
