import { defineConnector } from '../../src/contracts/connector.ts';
import { parseSparkAddress } from '../../src/util/spark-address.ts';

export const sparkConnector = defineConnector({
  params: {
    spark_remote: {
      description: 'The Spark Connect server, as sc://host:port/;token=...',
      type: 'string',
      required: true,
      secret: true,
    },
  },
  async open(source, context, signal) {
    const address = parseSparkAddress(source.params.spark_remote, 'spark_remote');
    return (await import('./table.ts')).openSparkTable(address, source, context, signal);
  },
});
