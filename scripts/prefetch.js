// Installs ahead what the interop tests would install on first use. It needs no npm package, so it can run beside `npm ci`.
import { fileURLToPath } from 'node:url';
import { condaPackage } from './conda.js';
import { installedProgram, PROGRAMS } from './debian.js';
import { javaOptions } from './maven.js';
import { optionalPackages } from './optional-packages.js';
import { pythonEnvironment } from './python-env.js';

await installedProgram(...Object.keys(PROGRAMS));
for (const file of ['../test/interop/requirements.txt', 'seaweed/requirements.txt']) {
  pythonEnvironment(fileURLToPath(new URL(file, import.meta.url)));
}
optionalPackages('onnx');
for (const server of ['kafka', 'iceberg']) await javaOptions(server);
await condaPackage('mysql-server=8.4');
for (const version of [14, 18]) await condaPackage(`postgresql=${version}`);
