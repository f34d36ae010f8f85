import { defineConnector } from '../../src/contracts/connector.ts';

/** Reads another dataset of the same spicepod, so that its source is fetched only once. */
export const localpodConnector = defineConnector({
  appendsByTime: true,
  params: {},
  open: async ({ path }, context) => context.dataset(path),
});
