/*
 * The C API's prepared statements are planned again for every set of parameters. Those of SQL's PREPARE are not, as long as
 * no parameter could be pushed into a scan and each value has exactly its parameter's type.
 */
import { LRUCache } from 'lru-cache';
import type { KeptPlan, PlanCall, ResultOptions } from '../contracts/engine.ts';
import type { Session, SessionPool } from './session.ts';
import { type WholeResult, wholeResult } from './whole-result.ts';

/** Each session has its own copy of a plan, of some tens of kilobytes. */
const MAX_SESSIONS = 4;
const MAX_PLANS = 64;
/** A plan in use keeps its slot, since plans that pushed each other out would all be slower than plain SQL. */
const IDLE_MS = 10_000;
/** Once any table of its database is created or dropped, the engine plans every run of a statement again. */
const RUNS_PER_PREPARATION = 256;

interface Slot {
  readonly name: string;
  readonly prepared: WeakMap<Session, { readonly plan: KeptPlan; runsLeft: number }>;
  usedAt: number;
}

export class KeptPlans {
  readonly #pool: SessionPool;
  readonly #slots = new LRUCache<object, Slot>({ max: MAX_PLANS });

  constructor(pool: SessionPool) {
    this.#pool = pool;
  }

  /** Undefined if there is no room for the plan. `sql` is the same query with the values in place. */
  run({ plan, values }: PlanCall, sql: string, options: ResultOptions): Promise<WholeResult> | undefined {
    const slot = this.#pool.inUse < MAX_SESSIONS ? this.#slotFor(plan.owner) : undefined;
    if (!slot) return undefined;
    return this.#pool.use(async (session) => {
      try {
        let prepared = slot.prepared.get(session);
        if (prepared?.plan !== plan || prepared.runsLeft-- === 0) {
          await session.query(`PREPARE ${slot.name} AS ${plan.sql}`, options);
          prepared = { plan, runsLeft: RUNS_PER_PREPARATION };
          slot.prepared.set(session, prepared);
        }
        const call = values.length > 0 ? `${slot.name}(${values.join(', ')})` : slot.name;
        return await wholeResult(session, sql, options, session.query(`EXECUTE ${call}`, options));
      } catch (error) {
        // A plan that was stopped part-way keeps what it had built.
        slot.prepared.delete(session);
        await session.query(`DEALLOCATE ${slot.name}`).catch(() => undefined);
        throw error;
      }
    });
  }

  #slotFor(owner: object): Slot | undefined {
    const [slots, now] = [this.#slots, performance.now()];
    let slot = slots.get(owner);
    if (!slot) {
      const oldest = slots.size === MAX_PLANS ? slots.rvalues().next().value : undefined;
      if (oldest && now - oldest.usedAt < IDLE_MS) return undefined;
      slot = oldest || { name: `kept_${slots.size}`, prepared: new WeakMap(), usedAt: now };
      slots.set(owner, slot);
    }
    slot.usedAt = now;
    return slot;
  }
}
