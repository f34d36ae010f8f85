import type { Logger } from '../contracts/logger.ts';

export type LogFormat = 'text' | 'json';

export interface LoggerOptions {
  readonly verbose: boolean;
  readonly format?: LogFormat | undefined;
  readonly write: (line: string) => void;
  readonly redact: (text: string) => string;
}

/** Messages can quote data and SQL, which must not forge a log line or steer a terminal. */
const printable = (message: string): string => message.replace(/[^\P{Cc}\n\t]/gu, ' ').replaceAll('\n', '\n    ');

export function logLine(format: LogFormat | undefined, level: string, message: string): string {
  const timestamp = new Date().toISOString();
  if (format === 'json') return JSON.stringify({ timestamp, level, message });
  return `${timestamp} ${level.padStart(5)} ${printable(message)}`;
}

export function createLogger({ verbose, format, write, redact }: LoggerOptions): Logger {
  const at = (level: string) => (message: string) => write(logLine(format, level, redact(message)));
  return { debug: verbose ? at('DEBUG') : () => undefined, info: at('INFO'), warn: at('WARN'), error: at('ERROR') };
}
