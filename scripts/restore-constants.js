import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/** esbuild heads each module's code with its path. */
const BEFORE_MODULE = /^(?=\/\/ \S+\.[cm]?[jt]s(?:on)?$)/m;
const OWN_MODULE = /^\/\/ (src\/\S+\.ts)\n/;

/**
 * esbuild turns each top-level `const` into `var`, which V8 cannot fold into the code that reads it. That costs the loops
 * that print results a fifth of their time.
 */
export function restoreConstants(root, bundle) {
  const restored = bundle.split(BEFORE_MODULE).map((code) => {
    const path = OWN_MODULE.exec(code)?.[1];
    if (!path) return code;
    const variables = readFileSync(join(root, path), 'utf8').match(/(?<=^(?:export )?let )[\w$]+/gm) ?? [];
    // esbuild numbers a name that another module has taken.
    const isVariable = (name) => variables.some((variable) => name.startsWith(variable));
    return code.replace(/^var ([\w$]+) = /gm, (line, name) => (isVariable(name) ? line : `const ${name} = `));
  });
  return restored.join('');
}
