// Against a stand-in whose stream gives empty pages between records, as DynamoDB's may and moto's does not.
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { restart } from '../refresh/support.ts';
import { createProject, eventually } from '../support/runtime.ts';
import { watchedServer } from '../support/s3.ts';

const item = (value) => ({ id: { S: 'a' }, v: { N: `${value}` } });
const record = (value, age) => ({
  eventName: 'MODIFY',
  dynamodb: { NewImage: item(value), SequenceNumber: `${value}`, ApproximateCreationDateTime: Date.now() / 1000 - age },
});

test('never replays what the load already holds, even after a restart', async () => {
  // The old record is the stream's last, so a replay of it would stay to be seen.
  const pages = [[], [], [record(1, 3600)], []];
  const answers = {
    DescribeTable: () => ({
      Table: {
        KeySchema: [{ AttributeName: 'id' }],
        LatestStreamArn: 'arn',
        StreamSpecification: { StreamEnabled: true, StreamViewType: 'NEW_IMAGE' },
      },
    }),
    Scan: () => ({ Items: [item(2)] }),
    DescribeStream: () => ({ StreamDescription: { Shards: [{ ShardId: 'one' }] } }),
    GetShardIterator: ({ ShardIteratorType: type }) => ({ ShardIterator: `${type === 'LATEST' ? pages.length : 0}` }),
    GetRecords: ({ ShardIterator: at }) => ({
      Records: pages[at] ?? [],
      NextShardIterator: `${Math.min(Number(at) + 1, pages.length)}`,
    }),
  };
  const aws = await watchedServer(async (request, response) =>
    response.end(
      JSON.stringify(answers[request.headers['x-amz-target'].split('.')[1]](JSON.parse(await text(request)))),
    ),
  );
  onTestFinished(aws.stop);
  const params = {
    endpoint_url: aws.url,
    dynamodb_aws_region: 'us-east-1',
    dynamodb_aws_access_key_id: 'test',
    dynamodb_aws_secret_access_key: 'throwaway',
    scan_interval: '5ms',
  };
  const acceleration = { engine: 'duckdb', mode: 'file', refresh_mode: 'changes' };
  const project = createProject({ datasets: [{ from: 'dynamodb:items', name: 't', params, acceleration }] });
  onTestFinished(project.remove);

  let server;
  for (let starts = 0; starts < 2; starts++) {
    await server?.stop();
    server = await restart(project);
    aws.requests.length = 0;
    await eventually(() => expect(aws.requests.length).toBeGreaterThan(10));
    expect(await server.lines('SELECT v FROM t')).toEqual(['2']);
  }
  pages.push([], [record(3, 0)]);
  await eventually(async () => expect(await server.lines('SELECT v FROM t')).toEqual(['3']));
});
