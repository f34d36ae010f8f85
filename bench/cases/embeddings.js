import { execFileSync } from 'node:child_process';
import { json } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { pythonEnvironment } from '../../scripts/python-env.js';
import { alternate, summarize } from '../harness/measure.js';
import { atLeastTimes } from '../harness/report.js';
import { sentences, withMiniLm } from '../harness/sentences.js';
import { okResponse } from '../harness/servers.js';

const beside = (name) => fileURLToPath(new URL(`../sentence-transformers/${name}`, import.meta.url));
const cosine = (a, b) => a.reduce((sum, value, at) => sum + value * b[at], 0) / Math.hypot(...a) / Math.hypot(...b);

export default async function embeddings({ rounds = 3 }) {
  const lines = sentences(1000);
  const input = [...lines, lines.slice(0, 100).join(' '), 'Größe, naïve café: 東京 🦊', 'ＦＵＬＬ width\tand\nbreaks'];
  const python = pythonEnvironment(beside('requirements.txt'));
  return withMiniLm({ runtime: { caching: { embeddings: { enabled: false } } } }, async ({ url }) => {
    const vectors = {};
    const contestants = {
      async ours() {
        const start = performance.now();
        const { data } = await json(await okResponse(`${url}/v1/embeddings`, JSON.stringify({ input })));
        vectors.ours = data.map(({ embedding }) => embedding);
        return { ms: performance.now() - start };
      },
      async peer() {
        const reply = JSON.parse(
          execFileSync(python, [beside('encode.py')], {
            input: JSON.stringify(input),
            maxBuffer: 2 ** 28,
            stdio: 'pipe',
          }),
        );
        vectors.peer = reply.vectors;
        return { ms: 1000 * reply.seconds };
      },
    };
    const { ours, peer } = await alternate(contestants, rounds);
    const worst = Math.min(...vectors.ours.map((vector, at) => cosine(vector, vectors.peer[at])));
    console.log(`The lowest cosine is ${worst}`);
    const floorName = 'sentence-transformers';
    return [
      {
        work: 'Local embeddings, lowest cosine',
        unit: '',
        ours: summarize([worst]),
        floor: summarize([1]),
        floorName,
        target: atLeastTimes(0.999),
      },
      { work: 'Embedding 1,000 sentences', unit: 'ms', ours: ours.ms, floor: peer.ms, floorName },
    ];
  });
}
