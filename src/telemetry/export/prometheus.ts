import { PrometheusSerializer } from '@opentelemetry/exporter-prometheus';
import type { Telemetry } from '../telemetry.ts';
import { metricsOf } from './otel-data.ts';

/** Without timestamps or the labels of a scope, and with `target_info`. */
const serializer = new PrometheusSerializer(undefined, false, undefined, false, true);

/** The library makes a counter's name end in `_total`, which Spice does not. So each gets this, and loses it again. */
const SUFFIX = '_suffix_total';
const SUFFIXED = new RegExp(`^((?:# \\w+ )?\\w+)${SUFFIX}`, 'gm');

export function prometheusText(telemetry: Telemetry): string {
  const metrics = telemetry
    .published()
    .map((each) => (each.kind === 'counter' ? { ...each, name: each.name + SUFFIX } : each));
  return serializer.serialize(metricsOf(metrics, telemetry)).replace(SUFFIXED, '$1');
}
