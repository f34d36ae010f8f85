import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { mavenJar } from '../../../scripts/maven.js';
import { pythonEnvironment } from '../../../scripts/python-env.js';
import { INSTALL_TIME } from '../../support/clients.ts';
import { startScript } from '../lake/python.ts';

export const SLOW = { timeout: 600_000 };

/** A Spark session with these jars, for the tests around the call. `settingsFor` takes its scratch folder. */
export function useSpark(artifacts, settingsFor) {
  const root = mkdtempSync(join(tmpdir(), 'spice-spark-'));
  let script;
  let models = 0;
  beforeAll(async () => {
    const python = pythonEnvironment(join(import.meta.dirname, 'requirements.txt'));
    const settings = {
      'spark.jars': (await Promise.all(artifacts.map(mavenJar))).join(),
      'spark.sql.warehouse.dir': join(root, 'warehouse'),
      ...(await settingsFor(root)),
    };
    const variables = { SPARK_LOCAL_IP: '127.0.0.1', PYSPARK_PYTHON: python, TZ: 'UTC' };
    script = startScript(python, [join(import.meta.dirname, 'session.py'), JSON.stringify(settings)], variables);
  }, INSTALL_TIME);
  afterAll(async () => {
    await script?.stop();
    rmSync(root, { recursive: true, force: true, maxRetries: 5 });
  });
  /** Calls a function that saves rows at a path, which is its last argument, and gives that path. */
  async function saved(...request) {
    const path = join(root, `model-${++models}`);
    await script.call(...request, path);
    return path;
  }
  return {
    root,
    saved,
    call: (...request) => script.call(...request),
    sql: (...statements) => script.call('sql', ...statements),
  };
}

/** Rows of most types, with ids from `first` on. */
export const rows = (first, count) => `SELECT id, CAST(id % 7 AS INT) AS small, concat('r', id % 3) AS region,
  CAST(id * 1.25 AS DECIMAL(20, 2)) AS price, IF(id % 5 = 0, NULL, concat('word ', id)) AS word,
  date_add(DATE '1969-12-25', CAST(id AS INT)) AS day, timestamp_micros(id * 3600000001) AS moment,
  named_struct('a', id, 'b', array(named_struct('c', id))) AS nested, map('k', named_struct('v', id)) AS pairs
  FROM range(${first}, ${first + count}, 1, 1)`;
