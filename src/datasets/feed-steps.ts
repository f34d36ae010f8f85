import type { Feed, FeedStep, FollowOptions } from '../contracts/feed.ts';
import type { Scan } from '../contracts/scan.ts';

type StepWithRows = Extract<FeedStep, { readonly rows: unknown }>;

/** The feed, with other rows in each of its steps. */
export function withSteps(feed: Feed, rowsOf: (step: StepWithRows, signal: AbortSignal) => Scan): Feed {
  async function* follow(options: FollowOptions): AsyncGenerator<FeedStep> {
    for await (const step of feed.follow(options))
      yield step.kind === 'idle' ? step : { ...step, rows: rowsOf(step, options.signal) };
  }
  // A copy would lose a class's methods, and freeze the members that change while it follows.
  return new Proxy(feed, {
    get(_, key: keyof Feed) {
      const member = key === 'follow' ? follow : feed[key];
      return typeof member === 'function' ? member.bind(feed) : member;
    },
  });
}
