import { messageOf } from '../../contracts/errors.ts';
import { stuckCalls } from '../../engine/stuck-calls.ts';
import { type RuntimeOptions, startRuntime } from '../../runtime/runtime.ts';
import { logLine } from '../../telemetry/logger.ts';
import { print, printError } from '../terminal.ts';

/** Under npm one Ctrl-C arrives twice, from the terminal and from npm, so a quick repeat is the same request. */
const REPEAT_WINDOW_MS = 1000;
/** What closing the stores may take, after `shutdown_timeout`. */
const CLOSING_MS = 10_000;
/** How long a process that has stopped may take to end by itself. */
const LINGER_MS = 1000;

/** `process.exit` waits for the threads of libuv's pool, and so for any query that they still run. */
function kill(reason: string): void {
  printError(reason);
  process.kill(process.pid, 'SIGKILL');
  // The first process of a container cannot be sent that signal.
  process.abort();
}

/** Resolves on the first SIGINT or SIGTERM. A later one ends the process without waiting. */
export function stopRequested(runsQueries = () => false): Promise<void> {
  let requestedAt: number | undefined;
  return new Promise((resolve) => {
    const onSignal = (): void => {
      requestedAt ??= performance.now();
      resolve();
      if (performance.now() - requestedAt < REPEAT_WINDOW_MS) return;
      const reason = 'Stopped without waiting for running work.';
      if (runsQueries()) kill(reason);
      printError(reason);
      process.exit(1);
    };
    process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  });
}

/** Runs the runtime until a signal stops it. SIGHUP reloads the spicepod, unless it means that the terminal has gone. */
export async function serve(options: RuntimeOptions): Promise<void> {
  let active: { readonly count: number } | undefined;
  const stopping = stopRequested(() => (active?.count ?? 0) + stuckCalls() > 0);
  try {
    const runtime = await startRuntime(options);
    ({ active } = runtime.backend);
    // The runtime logs a refusal.
    if (!process.stdout.isTTY) process.on('SIGHUP', () => void runtime.reload().catch(() => undefined));
    await stopping;
    const allowed = Math.min(runtime.backend.spicepod().runtime.shutdownTimeout + CLOSING_MS, 2 ** 31 - 1);
    setTimeout(kill, allowed, 'Stopped without waiting, since runtime.shutdown_timeout has passed.').unref();
    await runtime.stop();
    const leave = () => (stuckCalls() > 0 ? kill('Stopped while a query could not be interrupted.') : process.exit());
    setTimeout(leave, LINGER_MS).unref();
  } catch (error) {
    if (options.logFormat !== 'json') throw error;
    print(logLine('json', 'ERROR', messageOf(error)));
    process.exitCode = 1;
  }
}
