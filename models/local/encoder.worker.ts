import { workerData } from 'node:worker_threads';
import { serve } from '../../src/files/thread.ts';
import { Encoder } from './encoder.ts';

serve(new Encoder(workerData));
