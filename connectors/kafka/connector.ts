import { defineConnector } from '../../src/contracts/connector.ts';
import { kafkaParams, openAppends } from './appends.ts';
import { Cluster } from './cluster.ts';
import { readSettings } from './settings.ts';
import { Topic } from './topic.ts';

export const kafkaConnector = defineConnector({
  params: kafkaParams,
  streamsOnly: 'append',
  async open(source, context, signal) {
    const settings = await readSettings(source, context);
    return openAppends(new Topic(source, context, (until) => new Cluster(settings, until)), source, signal);
  },
});
