// Highest first. A folder may import from its own layer and from those below it.
const layers = [
  ['cli', 'library', 'console'],
  ['runtime'],
  ['server'],
  ['ai', 'search'],
  ['query', 'datasets'],
  ['catalog', 'auth'],
  ['spicepod', 'telemetry'],
  ['sql', 'engine', 'indexes', 'encoding', 'files', 'lake', 'drivers'],
  ['contracts', 'util'],
];
const folders = (names) => `^src/(${names.join('|')})/`;
const plugins = '^(connectors|accelerators|models)/';

module.exports = {
  forbidden: [
    { name: 'no-cycles', severity: 'error', from: {}, to: { circular: true } },
    ...layers.slice(1).map((layer, above) => ({
      name: `${layer.join('-')}-imports-downwards`,
      severity: 'error',
      from: { path: folders(layer) },
      to: { path: folders(layers.slice(0, above + 1).flat()) },
    })),
    {
      name: 'plugins-use-the-two-lowest-layers',
      severity: 'error',
      from: { path: plugins },
      to: { path: folders(layers.slice(0, -2).flat()) },
    },
    {
      name: 'only-runtime-imports-plugins',
      severity: 'error',
      from: { path: '^src/', pathNot: '^src/runtime/' },
      to: { path: plugins },
    },
    {
      name: 'runtime-imports-only-the-registries',
      severity: 'error',
      from: { path: '^src/runtime/' },
      to: { path: plugins, pathNot: `${plugins}index\\.ts$` },
    },
    {
      name: 'only-engine-imports-duckdb',
      severity: 'error',
      from: { pathNot: '^src/engine/' },
      to: { path: '@duckdb/' },
    },
  ],
  options: { parser: 'swc', doNotFollow: { path: 'node_modules' } },
};
