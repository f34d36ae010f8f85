import { Catalog } from '../catalog/catalog.ts';
import { informationSchema } from '../catalog/information-schema.ts';
import { taskHistoryTable } from '../catalog/task-history-table.ts';
import type { Logger } from '../contracts/logger.ts';
import { SourceReader } from '../datasets/source-reader.ts';
import { type EmbeddedEngine, openEngine } from '../engine/engine.ts';
import { stuckCalls } from '../engine/stuck-calls.ts';
import { ActiveQueries } from '../query/active-queries.ts';
import { ResultsCache } from '../query/cache/results-cache.ts';
import { Admission } from '../query/execute/admission.ts';
import { Executor } from '../query/execute/engine/executor.ts';
import { Federation } from '../query/execute/federated/federation.ts';
import { ScanPlanner } from '../query/execute/federated/scan-planner.ts';
import { MemoryWatch } from '../query/execute/memory-watch.ts';
import { BUILT_IN_FUNCTIONS } from '../query/functions/built-in.ts';
import { sizeCheck } from '../query/functions/size-check.ts';
import {
  definedByProgram,
  definedScriptTable,
  engineNameOf,
  type ProgramFunctions,
} from '../query/functions/user-functions.ts';
import { Jobs } from '../query/jobs/jobs.ts';
import { MODEL_SCRIPT_FUNCTIONS } from '../query/models/model-functions.ts';
import { Describer } from '../query/plan/describer.ts';
import { Descriptions } from '../query/plan/descriptions.ts';
import { Planner } from '../query/plan/planner.ts';
import { QueryMeter } from '../query/query-meter.ts';
import type { Origin } from '../query/request.ts';
import type { QueryService } from '../query/service.ts';
import { Session } from '../query/session.ts';
import { FILE_DEPENDENCIES, fileDependencies } from '../query/views/file-dependencies.ts';
import { StoredViews } from '../query/views/stored-views.ts';
import { Writes } from '../query/writes/writes.ts';
import type { Spicepod } from '../spicepod/config.ts';
import { Parser } from '../sql/parse/parser.ts';
import type { Tracer } from '../telemetry/tasks.ts';
import type { Telemetry } from '../telemetry/telemetry.ts';
import { LazyAi } from './lazy-ai.ts';
import { engineMemoryLimit } from './memory.ts';

/** The engine, and everything between it and the servers. */
export interface QueryStack {
  readonly engine: EmbeddedEngine;
  readonly catalog: Catalog;
  readonly parser: Parser;
  readonly describer: Describer;
  readonly executor: Executor;
  readonly planner: Planner;
  readonly program: ProgramFunctions;
  readonly programFunctions: Parser['functions'];
  readonly views: StoredViews;
  readonly ai: LazyAi;
  readonly active: ActiveQueries;
  readonly jobs: Jobs;
  readonly tracer: Tracer;
  readonly reader: SourceReader;
  session(origin: Origin): QueryService;
  close(): Promise<void>;
}

export async function openQueryStack(
  pod: Spicepod,
  telemetry: Telemetry,
  log: Logger,
  program: ProgramFunctions = { scalars: [], tables: [] },
): Promise<QueryStack> {
  const { runtime } = pod;
  const { metrics, tracer, history, redact } = telemetry;
  const { tempDirectory } = runtime.query;
  const memoryLimit = engineMemoryLimit(pod);
  log.debug(`The engine may use ${Math.round(memoryLimit / 2 ** 20)} MiB before it spills to disk`);
  const programFunctions = definedByProgram(program);
  const memoryWatch = new MemoryWatch(memoryLimit);
  const functions = [
    ...BUILT_IN_FUNCTIONS,
    sizeCheck(memoryLimit, memoryWatch),
    ...MODEL_SCRIPT_FUNCTIONS,
    ...program.scalars.map((each) => ({ ...each, name: engineNameOf(each.name) })),
  ];
  const engine = await openEngine({ memoryLimit, tempDirectory, functions, threads: runtime.cpuCores });
  const scanPlanner = new ScanPlanner(
    (optimizers) => openEngine({ tempDirectory, functions, threads: 1, optimizers }),
    log,
  );
  const catalog = new Catalog();
  const parser = new Parser((sql) => engine.parse(sql));
  const describer = new Describer(engine);
  const views = new StoredViews(catalog, describer);
  const executor = new Executor(
    engine,
    describer,
    new Federation({ engine, describer, scanPlanner, log }),
    views,
    async () => (await ai.load()).gateway,
  );
  const cluster =
    runtime.cluster &&
    new (await import('../query/execute/cluster/spark-cluster.ts')).SparkCluster(runtime.cluster, engine, log);
  const parts = { engine, catalog, parser, describer, executor, cluster };
  const planner = new Planner(parts);
  const ai: LazyAi = new LazyAi(pod, { ...parts, telemetry, log, session: (origin) => session(origin) });
  const builtIn = [
    ...ai.functions,
    [FILE_DEPENDENCIES, { ...definedScriptTable(fileDependencies(views, parts)), builtIn: true }] as const,
  ];
  for (const table of informationSchema(catalog, (opens) => planner.listTables('runtime', opens))) catalog.add(table);
  if (history) catalog.add(taskHistoryTable(history, redact));
  const cache = new ResultsCache(runtime.resultsCache, log);
  const admission = new Admission(runtime.query, memoryWatch);
  const writes = new Writes({ ...parts, admission });
  const active = new ActiveQueries();
  const sessionParts = {
    cache,
    planner,
    descriptions: new Descriptions(parts, planner),
    admission,
    writes,
    redact,
    capturesOutput: runtime.taskHistory?.capturesOutput ?? false,
    active,
    tracer,
    meter: new QueryMeter(metrics),
    history: runtime.taskHistory,
  };
  const session = (origin: Origin): QueryService => new Session(sessionParts, origin);

  metrics.read('gauge', 'query_active_count', 'Statements that are running or being sent.', () => active.count);
  metrics.read('gauge', 'query_stuck_count', 'Calls of the engine that go on after an interrupt.', stuckCalls);
  metrics.read('gauge', 'query_queued_count', 'Those of them that wait for a turn.', () => admission.queued);
  metrics.read(
    'counter',
    'query_compilations',
    'Statements that no cached plan could run.',
    () => planner.compilations,
  );
  metrics.read('gauge', 'results_cache_items_count', 'Results in the cache.', () => cache.count);
  metrics.read('gauge', 'results_cache_size_bytes', 'The memory that they take.', () => cache.bytes);
  metrics.read(
    'gauge',
    'results_cache_max_size_bytes',
    'The most that they may take.',
    () => runtime.resultsCache.maxSize,
  );
  metrics.read('counter', 'results_cache_evictions', 'Results that gave way to others.', () => cache.evictions);
  metrics.read('gauge', 'process_resident_memory_bytes', "The process's resident memory.", () =>
    process.memoryUsage.rss(),
  );
  return {
    ...parts,
    planner,
    program,
    programFunctions: new Map([...builtIn, ...programFunctions]),
    ai,
    views,
    active,
    tracer,
    session,
    jobs: new Jobs({ session, ttl: runtime.query.asyncResultTtl, newFolder: () => engine.scratchPath('.result') }),
    reader: new SourceReader(parts),
    async close() {
      await Promise.all([ai.loaded?.stop(), cluster?.close()]);
      cache.close();
      history?.close();
      await Promise.all([scanPlanner.close(), engine.close()]);
    },
  };
}
