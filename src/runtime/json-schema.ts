import { accelerators } from '../../accelerators/index.ts';
import { connectors } from '../../connectors/index.ts';
import type { ParamSpecs } from '../contracts/params.ts';
import { jsonSchemaOf, paramsSchema } from '../spicepod/json-schema.ts';
import { accelerationShape, catalogShape, datasetShape } from '../spicepod/schema/data.ts';
import { spicepodShape } from '../spicepod/schema/spicepod.ts';
import type { Shape } from '../spicepod/shape.ts';

async function conditions(
  registry: Record<string, () => Promise<{ readonly params: ParamSpecs }>>,
  key: string,
  matching: (name: string) => object,
): Promise<object[]> {
  const rules = Object.entries(registry).map(async ([name, load]) => ({
    if: { properties: { [key]: matching(name) }, required: [key] },
    // biome-ignore lint/suspicious/noThenProperty: JSON Schema's keyword
    then: { properties: { params: paramsSchema((await load()).params) } },
  }));
  return Promise.all(rules);
}

/** The JSON Schema of a spicepod, with the parameters of each connector and accelerator. */
export async function spicepodJsonSchema(): Promise<object> {
  const byConnector = await conditions(connectors, 'from', (name) => ({
    type: 'string',
    pattern: `^${name.replace('.', '\\.')}([:/]|$)`,
  }));
  const byEngine = await conditions(accelerators, 'engine', (name) => ({ const: name }));
  const rules = new Map<Shape, string>([
    [datasetShape, 'connectors'],
    [catalogShape, 'connectors'],
    [accelerationShape, 'engines'],
  ]);
  return {
    title: 'Spicepod',
    ...jsonSchemaOf(spicepodShape, rules),
    definitions: { connectors: { type: 'object', allOf: byConnector }, engines: { type: 'object', allOf: byEngine } },
  };
}
