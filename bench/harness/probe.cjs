// Loaded into a runtime. Answers each message with its longest stall since the last one, and what it holds.
const { monitorEventLoopDelay } = require('node:perf_hooks');
const { readdirSync } = require('node:fs');

const delay = monitorEventLoopDelay({ resolution: 1 });
delay.enable();
process.on('message', ({ collect }) => {
  const stallMs = delay.max / 1e6;
  // The buffers that one collection finds are counted as freed only by the next.
  for (let left = collect ? 2 : 0; left > 0; left--) globalThis.gc();
  const { rss, heapUsed, external } = process.memoryUsage();
  const handles = readdirSync('/proc/self/fd').length;
  delay.reset();
  process.send({ stallMs, handles, residentMb: rss / 1e6, heapMb: (heapUsed + external) / 1e6 });
});
process.channel.unref();
