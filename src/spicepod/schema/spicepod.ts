import { anyText, anything, choice, firstOf, integer, list, map, object, text } from '../shape.ts';
import { component, metadata, metrics, off, on, params, texts, verbatim } from './common.ts';
import { catalogShape, datasetShape, viewShape } from './data.ts';
import { runtimeShape } from './runtime.ts';

const named = { required: ['from', 'name'] };

export const modelShape = object(
  {
    from: text(),
    ...component,
    metadata,
    params: map(anyText),
    files: list(object({ path: text(), name: text(), type: text() }, { required: ['path'] })),
    datasets: texts,
    metrics,
  },
  named,
);

export const toolShape = object(
  { from: text(), ...component, params, env: params, as_sql: off, signature: anything, metrics },
  named,
);

const route = object({ from: text(), order: integer({ min: 0 }), weight: integer({ min: 0 }) }, { required: ['from'] });

export const workerShape = object(
  {
    ...component,
    type: choice('load_balance'),
    params: map(anyText),
    sql: verbatim,
    cron: text(),
    load_balance: object({ routing: list(route) }),
  },
  { required: ['name'] },
);

const field = object({ name: text(), type: text() }, { required: ['name', 'type'] });

export const functionShape = object(
  {
    from: text(),
    ...component,
    enabled: on,
    kind: firstOf('scalar', 'table'),
    volatility: firstOf('volatile', 'stable', 'immutable'),
    signature: object({ args: list(field), tables: list(anything), returns: anything }, { required: ['returns'] }),
    body: verbatim,
    body_ref: text(),
    metadata,
    params: map(anything),
    metrics,
    as_tool: on,
  },
  { required: ['from', 'name', 'signature'] },
);

export const secretStoresShape = list(object({ from: text(), name: text(), description: verbatim, params }, named));

export const spicepodShape = object(
  {
    version: verbatim,
    kind: choice('Spicepod'),
    name: text(),
    metadata,
    runtime: runtimeShape,
    secrets: secretStoresShape,
    dependencies: texts,
    datasets: list(datasetShape, { refFile: 'dataset' }),
    views: list(viewShape, { refFile: 'view' }),
    catalogs: list(catalogShape, { refFile: 'catalog' }),
    models: list(modelShape, { refFile: 'model' }),
    embeddings: list(modelShape, { refFile: 'embeddings' }),
    tools: list(toolShape, { refFile: 'tool' }),
    workers: list(workerShape, { refFile: 'worker' }),
    rerankers: list(anything),
    functions: list(functionShape, { refFile: 'function' }),
    evals: list(anything),
    extensions: map(anything),
    snapshots: object({
      enabled: on,
      location: text(),
      params,
      bootstrap_on_failure_behavior: firstOf('warn', 'retry', 'fallback'),
    }),
    management: object({ enabled: on, api_key: text(), params }, { required: ['api_key'] }),
  },
  { required: ['version', 'kind', 'name'] },
);
