import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { installInto } from '../../scripts/optional-packages.js';
import { withRuntime } from './servers.js';

const MODULES = fileURLToPath(new URL('../../node_modules', import.meta.url));

/** Distinct lines of English from the documentation in the installed packages, in a shuffled order that is always the same. */
export function sentences(count) {
  const found = new Set();
  for (const file of readdirSync(MODULES, { recursive: true }).filter((name) => /\.(md|ts|js)$/.test(name))) {
    let text = '';
    try {
      text = readFileSync(join(MODULES, file), 'utf8');
    } catch {
      // A folder with such a name.
    }
    for (const line of text.match(file.endsWith('.md') ? /^.{30,200}$/gm : /(?<=^\s*(\*|\/\/) ).{30,200}$/gm) ?? []) {
      const plain = line.replace(/<[^>]*>/g, '').trim();
      if (plain.match(/\b[a-z]{2,} /g)?.length >= 4) found.add(plain);
    }
  }
  if (found.size < count) throw new Error(`The packages hold only ${found.size} sentences.`);
  const keyed = [...found].map((text) => [createHash('md5').update(text).digest('hex'), text]);
  return keyed
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .slice(0, count)
    .map(([, text]) => text);
}

/** A runtime with the model `mini`, which sentence-transformers cuts at 256 tokens. */
export function withMiniLm(pod, use) {
  const embeddings = [{ name: 'mini', from: 'huggingface:Xenova/all-MiniLM-L6-v2', params: { max_seq_length: 256 } }];
  return withRuntime({ ...pod, embeddings }, use, [], { prepare: (project) => installInto(project, 'onnx') });
}
