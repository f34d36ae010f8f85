import { dirname, resolve } from 'node:path';
import { DEFAULT_CATALOG, nameKey, parseTableName, splitDottedName, type TableName } from '../contracts/table-name.ts';
import { toAccelerationConfig } from './acceleration-config.ts';
import { toColumnTypes } from './column-types.ts';
import type {
  AccelerationConfig,
  CatalogConfig,
  DatasetConfig,
  OnSchemaChange,
  TableNotes,
  ViewConfig,
} from './config.ts';
import { isFile, type ProjectFiles } from './files.ts';
import { locator, placeOf, writtenAt } from './places.ts';
import { formatPlace, type Place, type Problems } from './problems.ts';
import { quoteValue } from './scalars.ts';
import type { catalogShape, datasetShape, viewShape } from './schema/data.ts';
import { holdingIndexes, toSearchConfig } from './search-config.ts';
import { hasReference } from './secrets.ts';
import type { ValueOf } from './shape.ts';
import { toTimeConfig } from './time-config.ts';

type View = ValueOf<typeof viewShape>;

const CLOUD = 'spice.ai';

/** `org/app/datasets/t` is a Spice.ai Cloud path, though it starts like `connector/path`. */
const BARE_CLOUD_PATH = /^[^:/]+\/[^:/]+\/datasets\/[^:/]+$/;

function splitFrom(from: string): { connector: string; path: string } {
  const [, prefix, path = ''] = /^([\w.+-]+)(?::\/\/|:|\/)(.*)$/s.exec(from) ?? [];
  const connector = prefix?.toLowerCase();
  if (connector === undefined) return { connector: CLOUD, path: from === CLOUD ? '' : from };
  if (connector === 'spiceai') return { connector: CLOUD, path };
  const isCloudPath = BARE_CLOUD_PATH.test(from) && connector !== 'file' && connector !== CLOUD;
  return isCloudPath ? { connector: CLOUD, path: from } : { connector, path };
}

/** Turns checked datasets, views and catalogs into their configs, and keeps their names apart. */
export class Components {
  readonly datasets: DatasetConfig[] = [];
  readonly views: ViewConfig[] = [];
  readonly catalogs: CatalogConfig[] = [];
  readonly notes: Record<string, TableNotes> = {};
  readonly #names = new Map<string, Place>();
  readonly #files: ProjectFiles;
  readonly #problems: Problems;

  constructor(files: ProjectFiles, problems: Problems) {
    this.#files = files;
    this.#problems = problems;
  }

  async addDataset(dataset: ValueOf<typeof datasetShape>): Promise<void> {
    const { from } = dataset;
    const name = this.#tableName(dataset);
    const search = toSearchConfig(dataset, this.#problems);
    const settings = search ? holdingIndexes(dataset, this.#problems) : dataset.acceleration;
    const acceleration = settings?.enabled ? await toAccelerationConfig(settings, this.#problems) : undefined;
    this.#warnOfReference(acceleration?.refresh.sql, placeOf(dataset, 'acceleration', 'refresh_sql'));
    if (!name || from === undefined) return;
    this.datasets.push({
      name,
      from,
      ...splitFrom(from),
      params: { values: dataset.params ?? {}, locate: locator(dataset, 'params') },
      writable: dataset.access !== 'read',
      metadata: dataset.metadata ?? {},
      unsupportedTypeAction: dataset.unsupported_type_action,
      columnTypes: toColumnTypes(dataset.columns ?? [], this.#problems),
      readyState: dataset.ready_state,
      ...toTimeConfig(dataset, acceleration, this.#problems),
      onSchemaChange: this.#onSchemaChange(dataset),
      acceleration,
      search,
      locate: locator(dataset),
    });
  }

  /** `directory` is the folder of the spicepod that declares the view. */
  async addView(view: View, directory: string): Promise<void> {
    const name = this.#tableName(view);
    const sql = this.#viewSql(view, directory);
    const key = view.sql === undefined ? 'sql_ref' : 'sql';
    this.#warnOfReference(sql, placeOf(view, key));
    if (sql?.trim() === '') this.#problems.error(placeOf(view, key), `'${key}' holds no query.`);
    const search = toSearchConfig(view, this.#problems);
    const acceleration = await this.#viewAcceleration(
      search ? holdingIndexes(view, this.#problems) : view.acceleration,
    );
    if (!name || sql === undefined) return;
    const locate = locator(view);
    this.views.push({
      name,
      sql,
      readyState: view.ready_state,
      acceleration,
      search,
      locate: (...path) => (path[0] === 'sql' ? locate(key) : locate(...path)),
    });
  }

  async addCatalog(catalog: ValueOf<typeof catalogShape>): Promise<void> {
    const { from } = catalog;
    const name = this.#catalogName(catalog);
    const acceleration = await this.#catalogAcceleration(catalog.acceleration);
    if (name === undefined || from === undefined) return;
    this.catalogs.push({
      name,
      from,
      // A catalog needs no path, so a lone word is its connector.
      ...splitFrom(/^[\w.+-]+$/.test(from) ? `${from}:` : from),
      params: { values: catalog.params ?? {}, locate: locator(catalog, 'params') },
      writable: catalog.access !== 'read',
      include: catalog.include ?? [],
      exclude: catalog.exclude ?? [],
      acceleration,
      locate: locator(catalog),
    });
  }

  #onSchemaChange(dataset: ValueOf<typeof datasetShape>): OnSchemaChange {
    const at = writtenAt(dataset, 'on_schema_change');
    if (!at) return dataset.acceleration?.mode === 'file_update' ? 'drop_and_recreate' : 'block';
    if (!dataset.acceleration?.enabled && dataset.on_schema_change !== 'block') {
      this.#problems.warn(
        at,
        "'on_schema_change' has no effect without acceleration. Restart to take up a new schema.",
      );
    }
    return dataset.on_schema_change;
  }

  async #viewAcceleration(settings: View['acceleration']): Promise<AccelerationConfig | undefined> {
    if (!settings?.enabled) return undefined;
    const acceleration = await toAccelerationConfig(settings, this.#problems);
    const refuse = (key: string, message: string): undefined => this.#problems.error(placeOf(settings, key), message);
    if (settings.refresh_mode !== 'full') refuse('refresh_mode', "A view is computed whole. Use refresh_mode 'full'.");
    for (const key of ['refresh_data_window', 'refresh_append_overlap', 'retention_period']) {
      if (writtenAt(settings, key)) refuse(key, `A view has no time column for '${key}'. Filter by time in its query.`);
    }
    return acceleration;
  }

  async #catalogAcceleration(settings: View['acceleration']): Promise<AccelerationConfig | undefined> {
    if (!settings?.enabled) return undefined;
    const acceleration = await toAccelerationConfig(settings, this.#problems);
    if (settings.refresh_mode !== 'full' && settings.refresh_mode !== 'changes') {
      const problem = `A catalog's refresh_mode is 'full' or 'changes', not '${settings.refresh_mode}'.`;
      this.#problems.error(
        placeOf(settings, 'refresh_mode'),
        `${problem} Declare the tables that need it as datasets.`,
      );
    }
    // Spice's catalogs use cayenne unless they name an engine, so their parameters are cayenne's.
    const isCayenne = acceleration.mode === 'file' || Object.keys(settings.params ?? {}).length > 0;
    const engine = settings.engine ?? (isCayenne ? 'cayenne' : acceleration.engine);
    // The settings that name one table's columns have been reported as having no effect.
    return { ...acceleration, engine, keys: [], indexes: [], partitionBy: [], retention: undefined };
  }

  #claim(key: string, written: string, at: Place): void {
    const earlier = this.#names.get(key);
    if (!earlier) this.#names.set(key, at);
    else this.#problems.error(at, `The name ${quoteValue(written)} is already used at ${formatPlace(earlier)}.`);
  }

  #tableName(component: Pick<View, 'name' | 'description' | 'columns'>): TableName | undefined {
    if (component.name === undefined) return undefined;
    const at = placeOf(component, 'name');
    const name = /\p{Cc}/u.test(component.name) ? undefined : parseTableName(component.name);
    if (!name) {
      const expected = 'table, schema.table or catalog.schema.table';
      return this.#problems.error(at, `'name' must be ${expected}, not ${quoteValue(component.name)}.`);
    }
    if (name.schema.toLowerCase() === 'information_schema') {
      return this.#problems.error(at, "The schema 'information_schema' is reserved. Choose another name.");
    }
    this.#claim(nameKey(name), component.name, at);
    const described = (component.columns ?? []).flatMap((each) =>
      each.description ? [[each.name, each.description]] : [],
    );
    this.notes[nameKey(name)] = { description: component.description, columns: Object.fromEntries(described) };
    return name;
  }

  #catalogName(catalog: { readonly name?: string | undefined }): string | undefined {
    if (catalog.name === undefined) return undefined;
    const at = placeOf(catalog, 'name');
    const [part, ...rest] = splitDottedName(catalog.name) ?? [];
    if (!part || rest.length > 0 || /\p{Cc}/u.test(part.text)) {
      return this.#problems.error(at, `A catalog's 'name' must be one identifier, not ${quoteValue(catalog.name)}.`);
    }
    const folded = part.text.toLowerCase();
    if (folded === DEFAULT_CATALOG) {
      return this.#problems.error(at, `The catalog '${DEFAULT_CATALOG}' is reserved. Choose another name.`);
    }
    this.#claim(folded, catalog.name, at);
    return part.quoted ? part.text : folded;
  }

  #viewSql(view: View, directory: string): string | undefined {
    const inline = writtenAt(view, 'sql');
    const at = writtenAt(view, 'sql_ref');
    if (inline && at) return this.#problems.error(at, "Set either 'sql' or 'sql_ref', not both.");
    if (!inline && !at) return this.#problems.error(placeOf(view), "A view needs 'sql' or 'sql_ref'.");
    const file = view.sql_ref;
    if (!at || file === undefined) return view.sql;
    const besideView = dirname(resolve(this.#files.directory, at.file));
    const path = [directory, besideView].map((folder) => resolve(folder, file)).find(isFile);
    if (path) return this.#files.text(path, at);
    return this.#problems.error(at, `'sql_ref' names no file: ${this.#files.nameOf(resolve(directory, file))}`);
  }

  /** A secret spliced into SQL could change the query, and would show in plans and column names. */
  #warnOfReference(sql: string | undefined, at: Place): void {
    if (sql && hasReference(sql)) this.#problems.warn(at, '${store:key} is not replaced inside SQL. It stays as text.');
  }
}
