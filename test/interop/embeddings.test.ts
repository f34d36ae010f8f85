import { readdirSync } from 'node:fs';
import { expect, it, onTestFinished } from 'vitest';
import { installInto } from '../../scripts/optional-packages.js';
import { csv, restart } from '../refresh/support.ts';
import { post } from '../support/provider.ts';
import { createProject } from '../support/runtime.ts';

const MODEL = 'Xenova/all-MiniLM-L6-v2';
const HELP = [
  '1,Troubleshooting authentication problems',
  '2,A recipe for lemon cake',
  '3,Trains to the airport run hourly',
];

it('embeds with a real model from the hub, and afterwards from the disk alone', async () => {
  const columns = [{ name: 'body', embeddings: [{ chunking: { enabled: true, target_chunk_size: 32 } }] }];
  const datasets = [{ from: 'file:help.csv', name: 'help', columns, acceleration: {} }];
  const project = createProject(
    { datasets, embeddings: [{ name: 'mini', from: `huggingface:${MODEL}` }] },
    { 'help.csv': csv('id,body', HELP) },
  );
  onTestFinished(project.remove);
  const withoutPackages = await restart(project, { ready: false });
  await withoutPackages.runtime.attempted;
  expect(withoutPackages.logs.join()).toContain('npm install "onnxruntime-node@');
  await withoutPackages.stop();
  expect(readdirSync(project.directory)).not.toContain('.spice');

  installInto(project.directory, 'onnx');
  const vectors = [];
  for (const model of [
    { from: `huggingface:huggingface.co/${MODEL}` },
    { from: `huggingface:${MODEL}`, params: { hf_endpoint: withoutPackages.url } },
    { from: `file:.spice/models/${MODEL}/main` },
  ]) {
    project.writePod({ datasets, embeddings: [{ name: 'mini', ...model }] });
    const server = await restart(project, { ready: false });
    await server.runtime.attempted;
    for (const [question, id] of [
      ['how to fix login issues', '1'],
      ['baking dessert', '2'],
      ['public transport for my flight', '3'],
    ])
      expect(await server.lines(`SELECT id FROM vector_search(help, '${question}', 1)`)).toEqual([id]);
    const { data } = await (await post(server, '/v1/embeddings', { input: ['hello', 'word '.repeat(5000)] })).json();
    vectors.push(data.map(({ embedding }) => embedding));
    await server.stop();
  }
  expect(vectors[0].map((vector) => [vector.length, Math.hypot(...vector)])).toEqual(
    Array(2).fill([384, expect.closeTo(1, 5)]),
  );
  expect(vectors.slice(1)).toEqual([vectors[0], vectors[0]]);
}, 300_000);
