import { alternate, summarize } from '../harness/measure.js';
import { atLeastTimes, fasterBy } from '../harness/report.js';
import { corpus, latency, latencyRow, searchClient, searchedDataset, UNCACHED } from '../harness/search.js';
import { withMiniLm } from '../harness/sentences.js';

const VECTORS = 'body_embedding::FLOAT[384] AS body_embedding';

export default async function vectorSearch({ rounds = 9 }) {
  const { questions } = await corpus();
  const datasets = [
    searchedDataset('graph', { embeddings: [{}] }, VECTORS),
    searchedDataset('exact', { embeddings: [{}] }, VECTORS, { vectors: { enabled: false } }),
  ];
  return withMiniLm({ runtime: UNCACHED, datasets }, async ({ url, readyMs }) => {
    console.log(`The graph took ${Math.round(readyMs / 1000)} s`);
    const { overHttp, inSql } = await searchClient(url);
    let shared = 0;
    for (const text of questions) {
      // Texts that differ only in case have one vector, so a neighbour counts if it is as near as the tenth.
      const tenth = JSON.parse(await inSql('vector_search', 'exact')(text)).at(-1).score;
      shared += JSON.parse(await overHttp('graph')(text)).results.filter(({ score }) => score >= tenth - 1e-6).length;
    }
    const contestants = {
      graph: latency(questions, overHttp('graph')),
      exact: latency(questions.slice(0, 20), overHttp('exact')),
      graphSql: latency(questions, inSql('vector_search', 'graph')),
      exactSql: latency(questions.slice(0, 20), inSql('vector_search', 'exact')),
    };
    await alternate(contestants, 2);
    const { graph, exact, graphSql, exactSql } = await alternate(contestants, rounds);
    const ours = summarize([shared / 10 / questions.length]);
    const floorName = 'exact search';
    return [
      {
        work: 'Vector search, recall@10',
        unit: '',
        ours,
        floor: summarize([1]),
        floorName,
        target: atLeastTimes(0.95),
      },
      latencyRow('Vector search over /v1/search', graph, exact, floorName, fasterBy(10)),
      latencyRow('vector_search() for the key and the text', graphSql, exactSql, floorName, fasterBy(10)),
    ];
  });
}
