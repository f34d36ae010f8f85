import type { BatchStream } from '../../../contracts/batch.ts';
import type { Schema } from '../../../contracts/types.ts';
import type { Query } from '../../../sql/ast.ts';
import type { QueryRequest } from '../../request.ts';

/** A distributed engine, for queries whose sources are `TableSource`s. A text says why a query runs locally instead. */
export interface Cluster {
  open(query: Query, schema: Schema, signal: AbortSignal): Promise<BatchStream | string>;
  explain(query: Query, schema: Schema, signal: AbortSignal): Promise<{ readonly sql: string } | string>;
  close(): Promise<void>;
}

/** A comment, so that it works on every protocol, and the SQL stays valid elsewhere. */
const HINT = /^\s*(explain\s+(analyze\s+)?)?(select\s+)?\/\*\+\s*cluster\s*\*\//i;

export const wantsCluster = ({ sql, isAsync }: QueryRequest): boolean => isAsync || HINT.test(sql);
