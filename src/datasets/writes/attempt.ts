import { kindOf, messageOf, SpiceError, throwIfAborted } from '../../contracts/errors.ts';
import type { Table } from '../../contracts/table.ts';
import type { Edit, Writer, Written } from '../../contracts/writer.ts';
import type { Workspace } from '../copy/workspace.ts';

interface Plan {
  readonly edit?: Edit | undefined;
  readonly returning: boolean;
  /** May refuse the write, by throwing. */
  check?(written: Written): Promise<void>;
}

/** One write on its way to a source. The client can cancel it until it commits; what follows must run to its end. */
export class WriteAttempt {
  readonly source: Table;
  readonly edit: Edit;
  readonly clientSignal: AbortSignal;
  state: 'open' | 'committing' | 'stored' = 'open';
  readonly #cancelling = new AbortController();

  constructor(source: Table, edit: Edit, clientSignal: AbortSignal) {
    throwIfAborted(clientSignal);
    this.source = source;
    this.edit = edit;
    this.clientSignal = clientSignal;
    clientSignal.addEventListener('abort', this.#cancel);
  }

  get signal(): AbortSignal {
    return this.#cancelling.signal;
  }

  async run(work: Workspace, { edit = this.edit, returning, check }: Plan): Promise<Written> {
    const written = await (this.source.writer as Writer).write(edit, {
      signal: this.signal,
      returning,
      hold: (relation) => void work.own(relation, []),
      beforeCommit: async (pending) => {
        await check?.(pending);
        throwIfAborted(this.signal);
        this.detach();
        this.state = 'committing';
      },
    });
    this.state = 'stored';
    return written;
  }

  detach(): void {
    this.clientSignal.removeEventListener('abort', this.#cancel);
  }

  /** A failure after the commit must not invite the client to write again. */
  explain(cause: unknown): unknown {
    if (this.state !== 'stored') return cause;
    const message = `The write was stored, so do not repeat it. Queries may not see it yet: ${messageOf(cause)}`;
    return new SpiceError(kindOf(cause) === 'cancelled' ? 'cancelled' : 'source', message, { cause });
  }

  readonly #cancel = (): void => this.#cancelling.abort(this.clientSignal.reason);
}
