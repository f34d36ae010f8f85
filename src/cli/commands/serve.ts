import { messageOf } from '../../contracts/errors.ts';
import { type RuntimeOptions, startRuntime } from '../../runtime/runtime.ts';
import { logLine } from '../../telemetry/logger.ts';
import { print, printError } from '../terminal.ts';

/** Under npm one Ctrl-C arrives twice, from the terminal and from npm, so a quick repeat is the same request. */
const REPEAT_WINDOW_MS = 1000;

/** Resolves on the first SIGINT or SIGTERM. A later one ends the process without waiting. */
export function stopRequested(): Promise<void> {
  let requestedAt: number | undefined;
  return new Promise((resolve) => {
    const onSignal = (): void => {
      requestedAt ??= performance.now();
      resolve();
      if (performance.now() - requestedAt < REPEAT_WINDOW_MS) return;
      printError('Stopped without waiting for running work.');
      process.exit(1);
    };
    process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  });
}

/** Runs the runtime until a signal stops it. SIGHUP reloads the spicepod, unless it means that the terminal has gone. */
export async function serve(options: RuntimeOptions): Promise<void> {
  const stopping = stopRequested();
  try {
    const runtime = await startRuntime(options);
    // The runtime logs a refusal.
    if (!process.stdout.isTTY) process.on('SIGHUP', () => void runtime.reload().catch(() => undefined));
    await stopping;
    await runtime.stop();
  } catch (error) {
    if (options.logFormat !== 'json') throw error;
    print(logLine('json', 'ERROR', messageOf(error)));
    process.exitCode = 1;
  }
}
