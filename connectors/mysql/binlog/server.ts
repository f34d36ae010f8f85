// What the server is asked about its log, over ordinary connections.

import { SpiceError } from '../../../src/contracts/errors.ts';
import { quoteText } from '../../../src/sql/dialects/mysql.ts';
import { pause } from '../../../src/util/pause.ts';
import { ConnectionLost, StatementError } from '../errors.ts';
import type { MySqlSource } from '../source.ts';
import type { Place } from './position.ts';

/** How long the server may be silent, when asked or when it should send heartbeats. */
export const STALL_SECONDS = 20;
const ACCESS_DENIED = 1227;
const COUNTED_EVENTS = 10_000;

export const GRANT = 'Run GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* for the user.';

/** What each variable must be, where the server has it. */
const REQUIRED = { log_bin: 'ON', binlog_format: 'ROW', binlog_row_image: 'FULL', binlog_row_value_options: '' };
const OTHERS = [
  'version',
  'binlog_order_commits',
  'lower_case_table_names',
  'log_slave_updates',
  'log_replica_updates',
  'innodb_native_foreign_keys',
];

export interface LogFile {
  readonly file: string;
  readonly size: number;
}

/** `MySqlSource.texts`, within a time limit. */
export async function ask(source: MySqlSource, sql: string, width: number, signal: AbortSignal): Promise<string[][]> {
  const stalled = new AbortController();
  const timer = setTimeout(() => stalled.abort(), STALL_SECONDS * 1000);
  try {
    return await source.texts(sql, width, AbortSignal.any([signal, stalled.signal]));
  } catch (error) {
    if (stalled.signal.aborted) throw new ConnectionLost(`It did not answer within ${STALL_SECONDS} seconds`);
    const isDenied = error instanceof StatementError && error.errno === ACCESS_DENIED;
    throw isDenied ? new SpiceError('source', `${error.message} ${GRANT}`) : error;
  } finally {
    clearTimeout(timer);
  }
}

export class Server {
  readonly source: MySqlSource;
  #variables = new Map<string, string>();

  constructor(source: MySqlSource) {
    this.source = source;
  }

  get isMariaDb(): boolean {
    return /mariadb/i.test(this.#variables.get('version') ?? '');
  }

  /** MySQL does from 9.6. */
  get logsCascades(): boolean {
    return this.#variables.get('innodb_native_foreign_keys') === 'OFF';
  }

  /** The same text for two names exactly if the server takes them for one. */
  nameKey(...parts: readonly string[]): string {
    const name = parts.join('\0');
    return this.#variables.get('lower_case_table_names') === '0' ? name : name.toLowerCase();
  }

  ask(sql: string, width: number, signal: AbortSignal): Promise<string[][]> {
    return ask(this.source, sql, width, signal);
  }

  close(): Promise<void> {
    return this.source.close();
  }

  /** Fails unless the log will hold every change to the tables of `database`, as whole rows. */
  async check(database: string, signal: AbortSignal): Promise<void> {
    const names = [...Object.keys(REQUIRED), ...OTHERS].map(quoteText);
    const variables = await this.ask(`SHOW GLOBAL VARIABLES WHERE variable_name IN (${names})`, 2, signal);
    this.#variables = new Map(variables as [string, string][]);
    const refuse = (problem: string): never => {
      throw new SpiceError('source', `refresh_mode changes cannot follow this server: ${problem}`);
    };
    for (const [name, wanted] of Object.entries(REQUIRED)) {
      const value = this.#variables.get(name) ?? wanted;
      if (value !== wanted) refuse(`${name} is '${value}'. Set it to '${wanted}' at the server.`);
    }
    const [, , only = '', ignored = ''] = await this.#status(signal);
    const lists = (list: string) => list.split(',').some((each) => this.nameKey(each) === this.nameKey(database));
    if (only ? !lists(only) : lists(ignored)) {
      refuse(`its log leaves out the database ${database}. Change binlog_do_db or binlog_ignore_db.`);
    }
    const relays = this.#variables.get('log_replica_updates') ?? this.#variables.get('log_slave_updates');
    if (relays === 'OFF' && (await this.#isReplica(signal))) {
      refuse('it is a replica that does not log what it applies. Turn on log_slave_updates, or connect to its source.');
    }
  }

  /** The end of the log. Every transaction that a client has seen committed lies before it. */
  async head(signal: AbortSignal): Promise<Place> {
    const [file = '', offset] = await this.#status(signal);
    return { file, offset: Number(offset) };
  }

  /**
   * A place before which every transaction is visible to new queries. The end of the log will not do, because a
   * transaction is logged before it commits. This takes no lock. It gives undefined if `wait` milliseconds were
   * too few to tell.
   */
  async settled(wait: number, signal: AbortSignal): Promise<Place | undefined> {
    if (this.isMariaDb) {
      const [[, file = ''] = [], [, offset] = []] = await this.ask(
        "SHOW STATUS LIKE 'binlog\\_snapshot\\_%'",
        2,
        signal,
      );
      return { file, offset: Number(offset) };
    }
    // Transactions commit in the order of the log. So if no more are committing than have been logged since a place,
    // none of them is from before it.
    const place = await this.head(signal);
    if ((await this.#committing(signal)) === 0) return place;
    if (this.#variables.get('binlog_order_commits') === 'OFF') return undefined;
    await pause(wait, signal);
    const sql = `SHOW BINLOG EVENTS IN ${quoteText(place.file)} FROM ${place.offset} LIMIT ${COUNTED_EVENTS}`;
    const since = (await this.ask(sql, 3, signal)).filter(([, , type = '']) => /^(Anonymous_)?Gtid/.test(type));
    return (await this.#committing(signal)) <= since.length ? place : undefined;
  }

  /** Oldest first. */
  async files(signal: AbortSignal): Promise<LogFile[]> {
    return (await this.ask('SHOW BINARY LOGS', 2, signal)).map(([file = '', size]) => ({ file, size: Number(size) }));
  }

  /** The GTIDs of all that the server has logged. */
  async loggedGtids(signal: AbortSignal): Promise<string> {
    const variable = this.isMariaDb ? 'gtid_binlog_pos' : 'gtid_executed';
    return (await this.ask(`SELECT @@global.${variable}`, 1, signal)).flat().join();
  }

  /** A transaction owns its GTID, or counts as anonymous, from when it is logged until it has committed. */
  async #committing(signal: AbortSignal): Promise<number> {
    const [[, anonymous] = []] = await this.ask(
      "SHOW GLOBAL STATUS LIKE 'Ongoing_anonymous_transaction_count'",
      2,
      signal,
    );
    const [[owned = ''] = []] = await this.ask('SELECT @@global.gtid_owned', 1, signal);
    return Number(anonymous ?? 0) + owned.split('#').length - 1;
  }

  async #status(signal: AbortSignal): Promise<string[]> {
    const sql = this.#isMySqlSince(8.2) ? 'SHOW BINARY LOG STATUS' : 'SHOW MASTER STATUS';
    const [status] = await this.ask(sql, 4, signal);
    if (status) return status;
    throw new SpiceError('source', "The server has no binary log. Set log_bin to 'ON' there.");
  }

  async #isReplica(signal: AbortSignal): Promise<boolean> {
    const sql = this.isMariaDb
      ? "SHOW GLOBAL STATUS WHERE variable_name = 'Slaves_running' AND value > 0"
      : `SHOW ${this.#isMySqlSince(8.2) ? 'REPLICA' : 'SLAVE'} STATUS`;
    return (await this.ask(sql, 1, signal)).length > 0;
  }

  #isMySqlSince(release: number): boolean {
    return !this.isMariaDb && Number.parseFloat(this.#variables.get('version') ?? '') >= release;
  }
}
