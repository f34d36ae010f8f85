/* Text to SQL. */

import { kindOf, messageOf, SpiceError } from '../contracts/errors.ts';
import type { ChatMessage } from '../contracts/model.ts';
import type { QueryService } from '../query/service.ts';
import { columnList } from '../sql/relations.ts';
import { below, type Requester } from './call-context.ts';
import type { Gateway } from './gateway.ts';
import type { ModelServices } from './managed-model.ts';
import type { Models } from './models.ts';
import { readableColumns, sqlNameOf, type TableParts, Tables } from './tools/tables.ts';

const ATTEMPTS = 3;
const SAMPLE_ROWS = 3;
const MAX_SAMPLE_CHARACTERS = 4000;
const MAX_TABLES = 200;

const INSTRUCTIONS = `You write one read-only SQL query that answers the user's question.
The dialect is that of Apache DataFusion, which is close to PostgreSQL. Put double quotes around a name with capitals or spaces.
Use only the tables and columns below. Reply with the SQL alone.`;

export interface NsqlScope {
  readonly model: string | undefined;
  readonly datasets: readonly string[] | undefined;
  readonly withSamples: boolean;
}

export interface NsqlParts extends TableParts {
  readonly gateway: Gateway;
  readonly models: Models;
  readonly trace: ModelServices['trace'];
}

/** Models wrap their SQL in a code fence or in JSON, whatever they are told. */
function sqlIn(reply: string): string {
  const said = reply.replace(/^\s*<think>.*?<\/think>/s, '');
  const text = (/```(?:[a-z]*\n)?(.*?)```/is.exec(said)?.[1] ?? said).trim();
  try {
    return String(JSON.parse(text).sql ?? text);
  } catch {
    return text.replace(/;$/, '');
  }
}

export class Nsql {
  readonly #parts: NsqlParts;

  constructor(parts: NsqlParts) {
    this.#parts = parts;
  }

  /** What the model is told. */
  context(scope: NsqlScope, requester: Requester): Promise<string> {
    return this.#describe(this.#tables(scope, requester), scope);
  }

  /** Has the model write SQL, and gives it to `use`. If it is wrong, the model is told why and tries again. */
  async ask<Result>(
    {
      text: question,
      cacheKey,
      ...scope
    }: NsqlScope & { readonly text: string; readonly cacheKey: string | undefined },
    requester: Requester,
    use: (sql: string, queries: QueryService) => Promise<Result>,
  ): Promise<Result> {
    const { gateway, models, trace } = this.#parts;
    const { name } = models.route(scope.model);
    const span = trace('nsql', question, { model: name }, requester);
    const inner = below(span, requester);
    const tables = this.#tables({ ...scope, model: name }, inner);
    return span.around(async () => {
      const messages: ChatMessage[] = [
        { role: 'system', content: await this.#describe(tables, scope) },
        { role: 'user', content: question },
      ];
      for (let attempt = 1; ; attempt++) {
        const reply = await gateway.answer(
          name,
          { messages: [...messages], ...(cacheKey && { prompt_cache_key: cacheKey }) },
          inner,
        );
        const sql = sqlIn(reply);
        try {
          await tables.check(sql);
          return await use(sql, tables.queries);
        } catch (error) {
          const kind = kindOf(error);
          const reason = messageOf(error);
          if (kind !== 'invalid_query' && kind !== 'read_only') throw error;
          if (attempt === ATTEMPTS)
            throw new SpiceError(
              'invalid_query',
              `The model wrote no valid query in ${ATTEMPTS} attempts. ${reason}\nIts last was: ${sql.slice(0, 2000)}`,
            );
          messages.push(
            { role: 'assistant', content: reply },
            { role: 'user', content: `That failed: ${reason}\nCorrect it.` },
          );
        }
      }
    });
  }

  /** A worker may read only what each of its models may. */
  #tables({ model }: NsqlScope, requester: Requester): Tables {
    const lists = model === undefined ? [] : this.#parts.models.route(model).all.map(({ config }) => config.datasets);
    return new Tables(this.#parts, { ...requester, datasets: lists });
  }

  async #describe(tables: Tables, { datasets, withSamples }: NsqlScope): Promise<string> {
    const chosen = datasets?.length
      ? await Promise.all(datasets.map((name) => tables.find(name)))
      : await tables.list();
    if (chosen.length > MAX_TABLES)
      throw new SpiceError(
        'invalid_query',
        `A model is told of at most ${MAX_TABLES} tables. Name some in 'datasets'.`,
      );
    const sections = [INSTRUCTIONS];
    for (const listing of chosen) {
      const { table, description, columns } = tables.describe(
        listing.schema.length > 0 ? listing : await tables.find(sqlNameOf(listing.name)),
      );
      const lines = columns.map(
        (column) => `- ${column.name}: ${column.type}${column.description ? `. ${column.description}` : ''}`,
      );
      const sample = `SELECT ${columnList(readableColumns(listing.schema)) || '*'} FROM ${sqlNameOf(listing.name)} LIMIT ${SAMPLE_ROWS}`;
      // A table whose rows are too large to show is still described.
      const rows = withSamples ? await tables.query(sample).catch(() => undefined) : undefined;
      const shown = rows && `Some rows: ${rows.trim().slice(0, MAX_SAMPLE_CHARACTERS)}`;
      sections.push([`## ${table}`, description, ...lines, shown].filter(Boolean).join('\n'));
    }
    return sections.join('\n\n');
  }
}
