import { randomBytes, randomUUID } from 'node:crypto';
import type { TypedRelation } from '../../contracts/engine.ts';
import { messageOf, SpiceError } from '../../contracts/errors.ts';
import { type Schema, sameType } from '../../contracts/types.ts';
import type { WriteOptions, Written } from '../../contracts/writer.ts';
import { type Json, parseJson, printJson } from '../../encoding/exact-json.ts';
import { containerOf } from '../../files/avro-container.ts';
import { withFile } from '../../files/local-file.ts';
import { spool } from '../../files/spool.ts';
import { reshaped } from '../../sql/relations.ts';
import { pause } from '../../util/pause.ts';
import type { LakeContext } from '../model.ts';
import { fieldsOf } from '../model.ts';
import { normalUri } from '../warehouse.ts';
import { inListSchema, manifestListSchema, manifestSchema, partitionId } from './manifest-schemas.ts';
import { type ContentFile, readAvro, STATUS } from './manifests.ts';
import {
  currentSnapshot,
  findSnapshot,
  type IcebergSnapshot,
  type Loaded,
  longOf,
  type MetadataSource,
  schemaOf,
  specOf,
  type TableMetadata,
} from './metadata.ts';
import { partitionerOf } from './partitioning.ts';
import { columnsOf } from './schema.ts';
import { checkedRows, type Writing, writeDataFiles } from './write-files.ts';

const MAX_ATTEMPTS = 12;
const FIRST_DELAY = 50;
const LONGEST_DELAY = 2000;

/** New files and their manifest, which stay valid whatever else is committed first. */
interface Addition {
  readonly id: bigint;
  readonly files: readonly ContentFile[];
  /** Its row in a manifest list, but for the sequence numbers. */
  readonly manifest: object;
}

const sum = (files: readonly ContentFile[], member: 'record_count' | 'file_size_in_bytes'): bigint =>
  files.reduce((total, file) => total + file[member], 0n);

/** Stores a file in the table's metadata folder, and gives its address. */
export async function putMetadata(
  metadata: TableMetadata,
  name: string,
  bytes: Buffer,
  context: LakeContext,
): Promise<string> {
  const folder = metadata.properties?.['write.metadata.path'] ?? `${metadata.location.replace(/\/+$/, '')}/metadata`;
  const uri = `${folder.replace(/\/+$/, '')}/${name}`;
  await withFile(spool([bytes], context.engine), (path) => context.store.write(normalUri(uri), path, context.signal));
  return uri;
}

async function writeManifest(
  { metadata, partitioners }: Writing,
  files: readonly ContentFile[],
  context: LakeContext,
): Promise<Addition> {
  const version = metadata['format-version'];
  const spec = specOf(metadata);
  const schema = schemaOf(metadata);
  const id = randomBytes(8).readBigUInt64BE() >> 1n;
  const entries = files.map((file) => ({
    status: STATUS.added,
    snapshot_id: id,
    data_file: { ...file, block_size_in_bytes: 2n ** 26n },
  }));
  const bytes = containerOf(manifestSchema(version, partitioners), entries, {
    schema: printJson(schema as unknown as Json),
    'schema-id': String(schema['schema-id'] ?? 0),
    'partition-spec': JSON.stringify(
      partitioners.map((each, at) => ({ ...each.field, 'field-id': partitionId(each, at) })),
    ),
    'partition-spec-id': String(spec['spec-id']),
    'format-version': String(version),
    content: 'data',
  });
  const manifest = {
    manifest_path: await putMetadata(metadata, `${randomUUID()}-m0.avro`, bytes, context),
    manifest_length: BigInt(bytes.length),
    partition_spec_id: spec['spec-id'],
    content: 0,
    added_snapshot_id: id,
    ...{ added_files_count: files.length, existing_files_count: 0, deleted_files_count: 0 },
    ...{ added_rows_count: sum(files, 'record_count'), existing_rows_count: 0n, deleted_rows_count: 0n },
  };
  return { id, files, manifest };
}

function summaryOf({ files }: Addition, parent: IcebergSnapshot | undefined): Record<string, string> {
  const added = {
    'data-files': BigInt(files.length),
    records: sum(files, 'record_count'),
    'files-size': sum(files, 'file_size_in_bytes'),
  };
  const summary: Record<string, string> = { operation: 'append' };
  for (const [name, count] of Object.entries(added)) summary[`added-${name}`] = String(count);
  for (const [name, count] of Object.entries({
    ...added,
    'delete-files': 0n,
    'position-deletes': 0n,
    'equality-deletes': 0n,
  })) {
    const before = parent ? parent.summary?.[`total-${name}`] : '0';
    if (before !== undefined) summary[`total-${name}`] = String(BigInt(before) + count);
  }
  return summary;
}

/** A snapshot that has the table's current files and the new ones. */
async function nextSnapshot(
  metadata: TableMetadata,
  addition: Addition,
  context: LakeContext,
): Promise<IcebergSnapshot> {
  const version = metadata['format-version'];
  const parent = currentSnapshot(metadata);
  const { id } = addition;
  const sequence = longOf(metadata['last-sequence-number']) + 1n;
  const earlier = parent ? await readAvro<object>(normalUri(parent['manifest-list'] ?? ''), context) : [];
  const manifests = [
    { ...addition.manifest, sequence_number: sequence, min_sequence_number: sequence },
    ...earlier.map(inListSchema),
  ];
  const bytes = containerOf(manifestListSchema(version), manifests, {
    'snapshot-id': String(id),
    'parent-snapshot-id': parent ? String(longOf(parent['snapshot-id'])) : 'null',
    'format-version': String(version),
    ...(version > 1 && { 'sequence-number': String(sequence) }),
  });
  return {
    'snapshot-id': parseJson(String(id)),
    ...(parent && { 'parent-snapshot-id': parent['snapshot-id'] }),
    ...(version > 1 && { 'sequence-number': parseJson(String(sequence)) }),
    'timestamp-ms': Math.max(Date.now(), metadata['last-updated-ms']),
    'schema-id': schemaOf(metadata)['schema-id'] ?? 0,
    'manifest-list': await putMetadata(metadata, `snap-${id}-${randomUUID()}.avro`, bytes, context),
    summary: summaryOf(addition, parent),
  };
}

/** Each attempt is conditional on the version that it builds on, so the rows land once however the replies go. */
async function commit<Version extends Loaded>(
  source: MetadataSource<Version>,
  first: Version,
  addition: Addition,
  context: LakeContext,
) {
  let base = first;
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    if (await source.commit(base, await nextSnapshot(base.metadata, addition, context), context)) return;
    await pause(Math.min(FIRST_DELAY * 2 ** attempt, LONGEST_DELAY) * Math.random(), context.signal);
    base = await source.load(undefined, context).catch((cause) => {
      const advice = `Look for the snapshot ${addition.id} before you insert the rows again.`;
      throw new SpiceError('source', `It is not known whether the rows were committed. ${advice} ${messageOf(cause)}`, {
        cause,
      });
    });
    if (findSnapshot(base.metadata, addition.id)) return;
    if (base.metadata['table-uuid'] !== first.metadata['table-uuid'])
      throw new SpiceError('source', 'The table was replaced during the write, so nothing was inserted.');
  }
  const advice = `The snapshot ${addition.id} was not in the table after the last, so insert the rows again.`;
  throw new SpiceError(
    'source',
    `${MAX_ATTEMPTS} attempts to commit met other writers or a failing catalog. ${advice}`,
  );
}

/** INSERT: one new snapshot with all of the rows, or no change. */
export async function append<Version extends Loaded>(
  source: MetadataSource<Version>,
  given: TypedRelation,
  served: Schema,
  options: WriteOptions,
  lent: LakeContext,
): Promise<Written> {
  const context = { ...lent, hold: ({ release }: { release?(): void }) => options.hold({ sql: '', release }) };
  const base = await source.load(undefined, context);
  source.checkWritable?.(base);
  const { metadata } = base;
  const columns = columnsOf(metadata, schemaOf(metadata));
  const stale = given.schema.find(
    ({ name, type }) => !columns.some((column) => column.name === name && sameType(column.type, type)),
  );
  if (stale) throw new SpiceError('source', `The table's column '${stale.name}' has changed. Restart to write to it.`);
  const rows = await checkedRows(reshaped(given, fieldsOf(columns)).sql, { metadata, columns }, context);
  const partitioners = [];
  for (const field of specOf(metadata).fields)
    partitioners.push(await partitionerOf(field, { metadata, columns, rows }, context));
  const writing = { metadata, columns, rows, partitioners };
  const files = await writeDataFiles(writing, context);
  const written = {
    count: Number(sum(files, 'record_count')),
    added: options.returning ? { sql: rows, schema: served } : undefined,
  };
  const addition = files.length > 0 && (await writeManifest(writing, files, context));
  await options.beforeCommit(written);
  if (addition) await commit(source, base, addition, context);
  return written;
}
