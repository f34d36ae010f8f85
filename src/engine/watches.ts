/*
 * The engine reads a local file where it lies, and takes one that shrinks under it for one that has ended. Only a look
 * at the file afterwards can tell. A relation's SQL is wrapped by many hands before it runs, so the relation carries a
 * comment, by which any statement that holds it is known.
 */
import { randomUUID } from 'node:crypto';
import type { BatchStream } from '../contracts/batch.ts';
import type { Relation } from '../contracts/table.ts';

type Verify = () => Promise<void>;

const MARK = /\/\* watch [\da-f-]{36} \*\//g;

export class Watches {
  readonly #checks = new Map<string, Verify>();

  add(relation: Relation, verify: Verify): Relation {
    const mark = `/* watch ${randomUUID()} */`;
    this.#checks.set(mark, verify);
    const release = (): void => {
      this.#checks.delete(mark);
      relation.release?.();
    };
    return { sql: `${mark} ${relation.sql}`, release };
  }

  /** The statement's outcome, unless what it read has changed. A change also explains a failure. */
  verified<Result>(sql: string, running: Promise<Result>): Promise<Result> {
    const verify = this.#checkOf(sql);
    return verify ? running.finally(verify) : running;
  }

  /** Reads one batch ahead, so that the last is given only once verified, and a small result fails before any row. */
  stream(sql: string, opening: Promise<BatchStream>): Promise<BatchStream> {
    const verify = this.#checkOf(sql);
    return verify ? verifiedStream(opening, verify) : opening;
  }

  #checkOf(sql: string): Verify | undefined {
    if (this.#checks.size === 0) return undefined;
    const checks = [...new Set(sql.match(MARK))].flatMap((mark) => this.#checks.get(mark) ?? []);
    return checks.length === 0 ? undefined : async () => void (await Promise.all(checks.map((check) => check())));
  }
}

async function verifiedStream(opening: Promise<BatchStream>, verify: Verify): Promise<BatchStream> {
  const fail = (error: unknown): Promise<never> => Promise.reject(error).finally(verify);
  const stream = await opening.catch(fail);
  async function fetch() {
    const batch = await stream.next().catch(fail);
    if (!batch) await verify();
    return batch;
  }
  const first = await fetch();
  const held = [first, first && (await fetch())];
  let failure: unknown;
  return {
    schema: stream.schema,
    close: () => stream.close(),
    async next() {
      if (failure) throw failure;
      try {
        if (held.length === 1 && held[0]) held.push(await fetch());
      } catch (error) {
        failure = error;
        throw error;
      }
      return held.shift();
    },
  };
}
