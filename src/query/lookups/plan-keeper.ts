import type { KeptPlan, PlanCall } from '../../contracts/engine.ts';
import type { SteadyRows } from '../../contracts/table.ts';
import type { DataType } from '../../contracts/types.ts';
import type { EmbeddedEngine } from '../../engine/engine.ts';
import { engineTypeName } from '../../sql/quote.ts';
import { filled, type Template } from './template.ts';

/** Keeping a plan costs about two runs, so rows that change all the time get none. */
const RUNS_BEFORE_KEEPING = 8;
const FROM_TEXT = new Set(['utf8', 'date', 'timestamp', 'float', 'decimal']);
/** Holds every decimal that a shape is cut at. */
const ANY_DECIMAL = 'DECIMAL(18, 9)';

/** A cast takes longer to bind than the rest of a call, and a literal of these types needs none. */
const BARE_TYPES = new Set(['INTEGER', 'VARCHAR']);

const isInteger = (literal: string): boolean => !/['.]/.test(literal);
const isLongInteger = (literal: string): boolean => literal.length > 9 && isInteger(literal);

/** The type in which a literal means what it does when written in place. `inferred` is what its context asks for. */
function typeFor(literal: string, isLong: boolean, inferred: DataType | undefined): string | undefined {
  if (isInteger(literal)) return isLong ? 'BIGINT' : 'INTEGER';
  if (!inferred) return undefined;
  if (literal[0] === "'") return FROM_TEXT.has(inferred.kind) ? engineTypeName(inferred) : undefined;
  if (inferred.kind === 'float') return inferred.bits === 64 ? 'DOUBLE' : undefined;
  return inferred.kind === 'int' || inferred.kind === 'decimal' ? ANY_DECIMAL : undefined;
}

interface Ready {
  readonly plan: KeptPlan;
  readonly parameters: readonly { readonly at: number; readonly type: string }[];
}

/** The runs since the rows last changed, or a literal first changed or grew long. */
interface Streak {
  readonly rows: readonly SteadyRows[];
  runs: number;
  ready?: Ready | undefined;
}

/**
 * Planning is half of a query over tiny tables, so the engine keeps the plan of a repeated one. The literals that have
 * been seen to change are its parameters. A plan relies on the rows' statistics, and so lasts only until the next write.
 */
export class PlanKeeper {
  readonly #engine: EmbeddedEngine;
  readonly #changing = new Set<number>();
  readonly #long = new Set<number>();
  #first: readonly string[] | undefined;
  #streak: Streak | undefined;

  constructor(engine: EmbeddedEngine) {
    this.#engine = engine;
  }

  /** `print` gives the query's SQL with no filter that could reach a scan. */
  callFor(literals: readonly string[], rows: readonly SteadyRows[], print: () => Template): PlanCall | undefined {
    const known = this.#changing.size + this.#long.size;
    this.#first ??= literals;
    for (const [at, literal] of literals.entries()) {
      if (literal !== this.#first[at]) this.#changing.add(at);
      if (isLongInteger(literal)) this.#long.add(at);
    }
    if (this.#changing.size + this.#long.size > known || !this.#streak?.rows.every((each, at) => each === rows[at]))
      this.#streak = { rows, runs: 0 };
    const streak = this.#streak;
    if (++streak.runs === RUNS_BEFORE_KEEPING) void this.#prepare(streak, print(), literals);
    if (!streak.ready) return undefined;
    const { plan, parameters } = streak.ready;
    const values = parameters.map(({ at, type }) =>
      BARE_TYPES.has(type) ? (literals[at] as string) : `CAST(${literals[at]} AS ${type})`,
    );
    return { plan, values };
  }

  async #prepare(streak: Streak, template: Template, literals: readonly string[]): Promise<void> {
    const changing = [...this.#changing];
    const sqlWith = (typeAt: (at: number) => string | undefined): string =>
      filled(
        template,
        literals.map((literal, at) => {
          const [name, type] = [`$${changing.indexOf(at) + 1}`, typeAt(at)];
          return !changing.includes(at) ? literal : type ? `CAST(${name} AS ${type})` : name;
        }),
      );
    const asked = sqlWith((at) => typeFor(literals[at] as string, this.#long.has(at), undefined));
    // Not every place takes a parameter. The query then goes on without a plan.
    const inferred = await this.#engine.parameterTypes(asked).catch(() => undefined);
    const parameters = changing.flatMap((at, index) => {
      const type = typeFor(literals[at] as string, this.#long.has(at), inferred?.get(`${index + 1}`));
      return type ? [{ at, type }] : [];
    });
    if (inferred?.size !== changing.length || parameters.length < changing.length) return;
    const sql = sqlWith((at) => parameters.find((each) => each.at === at)?.type);
    streak.ready = { plan: { owner: this, sql }, parameters };
  }
}
