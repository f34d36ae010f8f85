import { defineConnector } from '../../src/contracts/connector.ts';
import { Cluster } from '../kafka/cluster.ts';
import { readSettings } from '../kafka/settings.ts';
import { Topic } from '../kafka/topic.ts';
import { debeziumParams } from './params.ts';
import { openChanges } from './table.ts';

export const debeziumConnector = defineConnector({
  params: debeziumParams,
  streamsOnly: 'changes',
  async open(source, context, signal) {
    const settings = await readSettings(source, context);
    return openChanges(new Topic(source, context, (until) => new Cluster(settings, until)), source, signal);
  },
});
