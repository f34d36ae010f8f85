import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { stringify } from 'yaml';
import { messageOf, SpiceError } from '../../contracts/errors.ts';
import { print } from '../terminal.ts';

const EXAMPLE = `
# datasets:
#   - from: file:data/orders.parquet
#     name: orders
#     acceleration:
#       enabled: true
#       refresh_check_interval: 10m
`;

export function init(folder: string): void {
  const path = join(folder, 'spicepod.yaml');
  const existing = [path, join(folder, 'spicepod.yml')].find((file) => existsSync(file));
  if (existing) throw new SpiceError('configuration', `${existing} already exists, and was left as it is.`);

  const header = stringify({ version: 'v1', kind: 'Spicepod', name: basename(resolve(folder)) || 'app' });
  try {
    mkdirSync(folder, { recursive: true });
    writeFileSync(path, header + EXAMPLE, { flag: 'wx' });
  } catch (cause) {
    throw new SpiceError('configuration', `Cannot create ${path}: ${messageOf(cause)}`, { cause });
  }
  print(`Created ${path}. Add a dataset to it, then run 'spice run' in its folder.`);
}
