import { parentPort, workerData } from 'node:worker_threads';
import { isPlainStretch } from './quick-check.ts';

parentPort?.postMessage(await isPlainStretch(workerData));
