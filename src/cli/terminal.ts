import { messageOf } from '../contracts/errors.ts';

export const print = (line: string): void => void process.stdout.write(`${line}\n`);

export const printWarning = (message: string): void => void process.stderr.write(`warning: ${message}\n`);

export const printError = (error: unknown): void => void process.stderr.write(`error: ${messageOf(error)}\n`);

/** `1 row`, `2,000 rows` */
export const counted = (count: number, noun: string): string =>
  `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;

/** Waits until the reader has taken the output, so a large result never piles up here. False once it has gone. */
export const writeOutput = (output: string): Promise<boolean> =>
  new Promise((resolve) => process.stdout.write(output, (error) => resolve(!error)));
