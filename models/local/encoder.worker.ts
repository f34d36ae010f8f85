import { workerData } from 'node:worker_threads';
import { serve } from '../../src/util/thread.ts';
import { Encoder } from './encoder.ts';

serve(new Encoder(workerData));
