import { messageOf } from '../contracts/errors.ts';
import { Alarm, createSchedule } from '../datasets/schedule.ts';
import { jsonFormat } from '../encoding/json.ts';
import type { Origin } from '../query/request.ts';
import type { QueryService } from '../query/service.ts';
import type { WorkerConfig } from '../spicepod/config.ts';
import { newTrace } from '../telemetry/trace-context.ts';
import { below, lastOf } from './call-context.ts';
import type { Gateway } from './gateway.ts';
import type { ModelServices } from './managed-model.ts';

/** What the spicepod itself asks for may write. */
const OWNER = { id: '', readOnly: undefined };

interface CronParts extends Pick<ModelServices, 'log' | 'tracer'> {
  readonly gateway: Gateway;
  session(origin: Origin): QueryService;
}

/** Runs a worker's SQL or prompt on its schedule, until `signal` fires. A run that is late skips the next. */
export async function keepSchedule(
  { name, cron, sql, prompt }: WorkerConfig,
  parts: CronParts,
  signal: AbortSignal,
): Promise<void> {
  const schedule = await createSchedule({ cron, checkInterval: undefined, jitterMax: 0 });
  const alarm = new Alarm();
  for (alarm.set(schedule(Date.now())); await alarm.wait(signal); alarm.set(schedule(Date.now()))) {
    const span = parts.tracer.start('scheduled_worker', name, { worker: name });
    const requester = below(span, { signal, caller: OWNER, trace: newTrace() });
    async function run(): Promise<unknown> {
      if (sql === undefined)
        return parts.gateway.complete(name, { messages: [{ role: 'user', content: prompt }] }, requester);
      const { rest } = await parts
        .session({ ...requester, protocol: 'library' })
        .execute({ sql, cacheControl: 'no-cache' }, jsonFormat, requester);
      return rest && lastOf(rest);
    }
    await span
      .around(run)
      .catch((error) => signal.aborted || parts.log.error(`Worker ${name} failed: ${messageOf(error)}`));
  }
}
