import { serve } from '../../../util/thread.ts';
import { isPlainStretch } from './quick-check.ts';

serve({ run: isPlainStretch });
