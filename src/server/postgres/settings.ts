import { parseDuration } from '../../spicepod/units.ts';
import { PgError, unsupported } from './errors.ts';

export const SERVER_VERSION = '15.0';

/** What a client is told when it connects. */
export const REPORTED = {
  server_version: SERVER_VERSION,
  server_encoding: 'UTF8',
  client_encoding: 'UTF8',
  DateStyle: 'ISO, MDY',
  IntervalStyle: 'postgres',
  TimeZone: 'UTC',
  integer_datetimes: 'on',
  standard_conforming_strings: 'on',
  is_superuser: 'off',
};

export const DEFAULTS: ReadonlyMap<string, string> = new Map(
  Object.entries({
    ...REPORTED,
    server_version_num: '150000',
    search_path: 'public',
    transaction_isolation: 'read committed',
    default_transaction_isolation: 'read committed',
    transaction_read_only: 'off',
    max_identifier_length: '63',
    max_index_keys: '32',
    bytea_output: 'hex',
    application_name: '',
    client_min_messages: 'notice',
    extra_float_digits: '1',
    statement_timeout: '0',
    'spice.after': '',
  }).map(([name, value]) => [name.toLowerCase(), value]),
);

/** The values that a setting can take. Any that is not here can only be set to what it is. */
const ACCEPTED = new Map([
  ['application_name', /^.{0,256}$/s],
  ['spice.after', /^.{0,65536}$/s],
  ['client_min_messages', /^\w{1,16}$/],
  ['extra_float_digits', /^[123]$/],
  ['statement_timeout', /^\d{1,9} ?(ms|s|min|h)?$/],
  ['client_encoding', /^(utf-?8|unicode)$/i],
  ['datestyle', /^iso(, ?mdy)?$/i],
  ['timezone', /^((etc\/)?(utc|gmt)|\+?00?(:00)?)$/i],
  ['search_path', /^((pg_catalog|\$user), ?)*public(, ?pg_catalog)?$/],
]);

/** One connection's settings. */
export class Settings {
  readonly #changed = new Map<string, string>();

  /** In milliseconds. Zero is none. */
  get statementTimeout(): number {
    return (
      parseDuration(
        this.get('statement_timeout')
          .replace(/(?<=\d)$/, 'ms')
          .replace('min', 'm')
          .replace(' ', ''),
      ) ?? 0
    );
  }

  /** The position that this connection's queries wait for. */
  get after(): string | undefined {
    return this.#changed.get('spice.after');
  }

  get(name: string): string {
    const value = this.#changed.get(name.toLowerCase()) ?? DEFAULTS.get(name.toLowerCase());
    if (value !== undefined) return value;
    throw new PgError('42704', `There is no setting '${name}'. pg_settings lists them.`);
  }

  set(written: string, value: string): void {
    const name = written.toLowerCase();
    const current = this.get(written);
    if (!(ACCEPTED.get(name)?.test(value) ?? value.toLowerCase() === current.toLowerCase())) {
      throw unsupported(`${written} cannot be set to that. It stays '${current}'.`);
    }
    if (!Object.keys(REPORTED).some((reported) => reported.toLowerCase() === name)) this.#changed.set(name, value);
  }

  /** Without a name, all of them. */
  reset(name?: string): void {
    if (name === undefined) this.#changed.clear();
    else this.#changed.delete(name.toLowerCase());
  }
}
