import { serve } from '../../../util/thread.ts';
import { isPlainRange } from './quick-check.ts';

serve({ run: isPlainRange });
