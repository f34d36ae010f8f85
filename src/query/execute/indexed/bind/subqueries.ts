import { BOOLEAN } from '../../../../contracts/types.ts';
import type { Expr, Query } from '../../../../sql/ast.ts';
import { type Block, outerReadsOf, partsOfBlock, plainBlock } from '../block.ts';
import { handOver, unsupported } from '../limits.ts';
import { type Planning, planBlock, planExistence } from '../loops/blocks.ts';
import { restoring } from '../loops/tuples.ts';
import { comparable, settled } from '../primitives/casts.ts';
import type { Program } from '../program.ts';
import { type List, readsAny, type Test, type Value } from '../value.ts';
import { comparison, membership } from './conditions.ts';
import type { Named, Scope } from './scope.ts';

export interface BoundQuery {
  readonly block: Block;
  readonly results: readonly Named[];
}

export interface QueryBinding extends Planning {
  /** Its blocks may have too many rows, so nothing may be computed over them. */
  readonly isLoose: boolean;
  query(query: Query, outer: Scope | undefined): BoundQuery;
}

interface Place {
  readonly scope: Scope;
  bind(expr: Expr): Value;
}

type Subquery = Extract<Expr, { query: Query }>;

/** A list is made once in a run, and a test for one value about this often. */
const EXPECTED_TESTS = 20;

const outerReads = (block: Block, values: readonly Value[] = []) => outerReadsOf({ kind: 'derived', block }, values);

/** Whether it has a row exactly when its join has. */
const isJoinAlone = (block: Block): boolean => !block.grouping && !block.windows && !block.limit && !block.offset;

function resultOf(program: Program, { results }: BoundQuery): Value {
  const [result, another] = results;
  return result && !another ? settled(program, result.value()) : unsupported('a subquery of several columns');
}

function scalar(planning: Planning, block: Block, result: Value): Value {
  const { program } = planning;
  const plan = planBlock(planning, block);
  const name = program.define(`const rows = ${plan.emit()}();
if (rows.length === 0) return null;
if (rows.length > 1) ${program.import(handOver)}();
${restoring(block, 'rows[0]')}
return ${result.code};`);
  return program.value(result.type, `${name}()`, [], {
    reads: outerReads(block, [result]),
    cost: plan.cost + result.cost,
  });
}

function listFrom(planning: Planning, block: Block, result: Value): List {
  const { program } = planning;
  const { emit, cost, rows } = planBlock(planning, block);
  const name = program.define(`const items = [];
for (const row of ${emit()}()) { ${restoring(block, 'row')} items.push(${result.code}); }
return items;`);
  const items = program.value(result.type, `${name}()`, [], { reads: outerReads(block, [result]), cost });
  return { items, size: rows, cost };
}

/** For each outer column that the subquery equates to its own, the values that the column could have. */
function candidates(planning: Planning, block: Block): Test[] {
  const { sources, conditions } = block.join;
  const own = new Set(partsOfBlock(block));
  const isOwn = ({ reads }: Value): boolean => [...reads].every((source) => own.has(source));
  const uncorrelated = plainBlock({ sources, conditions: conditions.filter(isOwn) });
  return conditions
    .flatMap(({ tests = [] }) => tests)
    .flatMap((test) => (test.kind === 'compare' && test.operator === '=' ? [[...test.left, ...test.right]] : []))
    .flatMap((sides): Test[] => {
      const inner = sides.find(isOwn);
      const operand = sides.find((side) => side.cell && !readsAny(side, own));
      return inner && operand ? [{ kind: 'in', operand, list: listFrom(planning, uncorrelated, inner) }] : [];
    });
}

function existence(planning: Planning, given: Block): Value {
  const { program } = planning;
  const block = isJoinAlone(given) ? plainBlock(given.join) : given;
  const { code, cost } = planExistence(planning, block);
  const value = program.value(BOOLEAN, code, [], { reads: outerReads(block), cost });
  return isJoinAlone(block) ? { ...value, tests: candidates(planning, block) } : value;
}

function inSubquery(queries: QueryBinding, place: Place, expr: Subquery & { kind: 'any' }, isFilter: boolean): Value {
  const { program } = queries;
  const given = place.bind(expr.operand);
  const bound = queries.query(expr.query, place.scope);
  const { block } = bound;
  const [operand, result] = comparable(program, [given, resultOf(program, bound)]) as [Value, Value];
  const list = listFrom(queries, block, result);
  const member = membership(program, operand, list);
  if (!isFilter || !isJoinAlone(block) || block.distinct) return member;
  const conditions = [...block.join.conditions, comparison(program, '=', result, operand)];
  const exists = existence(queries, plainBlock({ ...block.join, conditions }));
  const isListCheaper = list.items.reads.size === 0 && list.cost <= EXPECTED_TESTS * exists.cost;
  return isListCheaper ? member : exists;
}

/** With `isFilter`, the result may be false where it should be NULL. */
export function bindSubquery(queries: QueryBinding, place: Place, expr: Subquery, isFilter: boolean): Value {
  if (expr.kind === 'any') return inSubquery(queries, place, expr, isFilter);
  const bound = queries.query(expr.query, place.scope);
  if (expr.kind === 'exists') return existence(queries, bound.block);
  return scalar(queries, bound.block, resultOf(queries.program, bound));
}
