import { text } from 'node:stream/consumers';
import { SpiceError } from '../../contracts/errors.ts';
import { type ClientOptions, RuntimeClient } from '../client.ts';
import { runStatement, type StatementOptions } from '../sql/run-statement.ts';
import { splitStatements } from '../sql/statements.ts';

interface SqlOptions extends ClientOptions, StatementOptions {
  readonly query?: string;
  readonly endpoint?: string;
}

export async function sql(options: SqlOptions): Promise<void> {
  if (options.endpoint !== undefined && options.httpEndpoint !== undefined) {
    throw new SpiceError('configuration', 'Give either --endpoint or --http-endpoint, not both.');
  }
  if (options.expanded && options.output === 'json') {
    throw new SpiceError('configuration', 'Give either -x or -o json, not both.');
  }
  const client = new RuntimeClient({ ...options, httpEndpoint: options.endpoint ?? options.httpEndpoint });
  if (options.query === undefined && process.stdin.isTTY) {
    const { repl } = await import('../sql/repl.ts');
    return repl(client, options);
  }

  const { complete, unfinished } = splitStatements(options.query ?? (await text(process.stdin)));
  const statements = unfinished ? [...complete, unfinished] : complete;
  if (statements.length === 0) throw new SpiceError('invalid_query', 'There is no SQL statement to run.');
  for (const statement of statements) {
    const stillRead = await runStatement(client, statement, options);
    if (!stillRead) return;
  }
}
