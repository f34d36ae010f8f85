import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { startSeaweed } from '../../scripts/seaweed/start.js';
import { literal } from './data.js';

/** The setting of a DuckDB peer that has the same datasets. */
export function httpfs(datasets, caches) {
  const { s3_endpoint: endpoint, s3_key: key, s3_secret: secret } = datasets[0].params;
  const place = `ENDPOINT ${literal(new URL(endpoint).host)}, URL_STYLE 'path', USE_SSL false, REGION 'us-east-1'`;
  const statements = [
    `CREATE SECRET (TYPE s3, KEY_ID ${literal(key)}, SECRET ${literal(secret)}, ${place})`,
    `SET enable_external_file_cache = ${caches}; SET parquet_metadata_cache = ${caches}`,
    ...datasets.map(({ name, from }) => `CREATE VIEW ${name} AS FROM ${literal(from)}`),
  ];
  return { extension: 'httpfs', statements };
}

/** Serves local files from S3. `use` gets a spicepod with a dataset for each, and no results cache. */
export async function withS3Pod(files, use) {
  const { endpoint, credentials, put, stop } = await startSeaweed('bench');
  const params = {
    s3_endpoint: endpoint,
    allow_http: true,
    s3_auth: 'key',
    s3_key: credentials.accessKeyId,
    s3_secret: credentials.secretAccessKey,
  };
  try {
    for (const path of Object.values(files)) await put(basename(path), readFileSync(path));
    const datasets = Object.entries(files).map(([name, path]) => ({
      name,
      from: `s3://bench/${basename(path)}`,
      params,
    }));
    return await use({ runtime: { caching: { sql_results: { enabled: false } } }, datasets });
  } finally {
    await stop();
  }
}
