import { queryValue } from '../query-string.ts';
import type { AiHandler } from './exchange.ts';

/** With `?query`, those that have one of its words, by how many. */
export const list: AiHandler = async ({ ai, request }) => {
  const words = queryValue(request, 'query')
    ?.toLowerCase()
    .match(/[\p{L}\p{N}]+/gu) ?? [''];
  return (await ai.toolbox.all())
    .map(({ name, description, parameters }) => {
      const text = `${name} ${description}`.toLowerCase();
      return { tool: { name, description, parameters }, found: words.filter((word) => text.includes(word)).length };
    })
    .filter(({ found }) => found > 0)
    .sort((a, b) => b.found - a.found)
    .map(({ tool }) => tool);
};

export const run: AiHandler = async ({ ai: { toolbox }, requester, params: { name = '' }, text }) => {
  const input = await text();
  return toolbox.run(await toolbox.find(name), input, { ...requester, datasets: [] });
};
