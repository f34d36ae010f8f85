import type * as z from 'zod/mini';
import { messageOf } from '../contracts/errors.ts';
import type { Schema } from '../contracts/types.ts';
import { findField } from '../datasets/copy/columns.ts';
import { parseStoredQuery } from '../query/stored-sql.ts';
import type { Expr } from '../sql/ast.ts';
import { call, cast, column, stringConstant } from '../sql/build.ts';
import { MODEL_FUNCTIONS } from '../sql/functions.ts';
import type { Parser } from '../sql/parse/parser.ts';
import { bottomUp, containsExpr } from '../sql/walk.ts';
import type { searchBody } from '../util/search-body.ts';
import { invalid } from './arguments.ts';

const USUAL_LIMIT = 3;
const MAX_KEYWORDS = 100;

/** `POST /v1/search`, and the `search` tool. */
export interface SearchRequest {
  readonly text: string;
  readonly datasets: readonly string[] | undefined;
  /** For each dataset. */
  readonly limit: number;
  readonly where: string | undefined;
  readonly additionalColumns: readonly string[];
  readonly keywords: readonly string[];
}

export function searchRequestOf(body: z.output<typeof searchBody>): SearchRequest {
  const { text, datasets, limit = USUAL_LIMIT, additional_columns: additionalColumns = [], keywords = [] } = body;
  if (keywords.length > MAX_KEYWORDS) throw invalid(`A search takes at most ${MAX_KEYWORDS} keywords.`);
  const where = body.where?.replace(/^\s*where\b/i, '').trim() || undefined;
  return { text, datasets, limit, where, additionalColumns, keywords };
}

/** Gives `where` as a condition over a dataset's columns. Spice's examples put texts in double quotes. */
export async function parseWhere(parser: Parser, where: string): Promise<(schema: Schema) => Expr> {
  const { body, orderBy, limit, offset } = await parseStoredQuery(parser, `SELECT 1 WHERE ${where}`).catch((error) => {
    throw invalid(`'where' is not valid. ${messageOf(error)}`);
  });
  const isBare =
    body.kind === 'select' &&
    orderBy.length === 0 &&
    !(limit ?? offset ?? body.groupBy ?? body.having ?? body.qualify ?? body.sample);
  const condition = isBare ? body.where : undefined;
  if (
    !condition ||
    containsExpr(condition, (expr) => 'query' in expr || (expr.kind === 'call' && MODEL_FUNCTIONS.has(expr.name)))
  )
    throw invalid("'where' must be one condition over the dataset's columns, without a subquery or a call of a model.");
  return (schema) =>
    bottomUp({
      expr(expr) {
        const name = expr.kind === 'column' && expr.path.length === 1 ? expr.path[0] : undefined;
        return name !== undefined && !findField(schema, name) && where.includes(`"${name}"`)
          ? stringConstant(name)
          : expr;
      },
    }).expr(condition);
}

/** Some searched column holds some keyword, in any case. */
export function keywordCondition(keywords: readonly string[], columns: readonly string[]): Expr[] {
  const operands = keywords.flatMap((keyword) =>
    columns.map((name) =>
      call('contains', call('lower', cast(column(name), 'VARCHAR')), call('lower', stringConstant(keyword))),
    ),
  );
  return operands.length > 1 ? [{ kind: 'logical', operator: 'OR', operands }] : operands;
}
