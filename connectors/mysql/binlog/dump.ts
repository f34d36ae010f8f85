// The connection on which the server sends its log, as it does to a replica.
import { abortError, SpiceError, throwIfAborted } from '../../../src/contracts/errors.ts';
import { ConnectionLost, StatementError, statementFailure } from '../errors.ts';
import type { ConnectionOptions } from '../options.ts';
import { MySqlSession } from '../session.ts';
import type { Packet } from '../statement.ts';
import { Code, type Event, readEvent } from './events.ts';
import type { Place } from './position.ts';
import { GRANT, STALL_SECONDS } from './server.ts';

const HEARTBEAT_NANOSECONDS = 1e9;
const BYTES_AHEAD = 4 * 2 ** 20;
const CHECKSUM_BYTES = 4;
const CRC32 = 1;
/** MySQL's and MariaDB's numbers for a missing privilege. */
const DENIED = new Set([1045, 1227]);

/** The server reads these from the session. MariaDB's fourth level of replica understands its GTID events. */
const SETTINGS = `SET @master_binlog_checksum = 'NONE', @source_binlog_checksum = 'NONE', @mariadb_slave_capability = 4,
  @master_heartbeat_period = ${HEARTBEAT_NANOSECONDS}, @source_heartbeat_period = ${HEARTBEAT_NANOSECONDS}`;

const COM_BINLOG_DUMP = 0x12;

/** The driver's private parts. Its own dump command cannot name a file, and has neither rows nor backpressure. */
interface Driver {
  /** `execute` is called without a packet to start, and then with each one until it returns true. */
  addCommand(command: { execute(packet?: DumpPacket): boolean }): void;
  write(bytes: Buffer): void;
  sequenceId: number;
}

interface DumpPacket extends Packet {
  isError(): boolean;
  asError(encoding: string): Error;
}

/** With the packet's header. */
function requestFor({ file, offset }: Place, serverId: number): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(15), Buffer.from(file)]);
  bytes.writeUInt32LE(bytes.length - 4);
  bytes.writeUInt8(COM_BINLOG_DUMP, 4);
  bytes.writeUInt32LE(offset, 5);
  bytes.writeUInt32LE(serverId, 11);
  return bytes;
}

function failureOf(cause: unknown): SpiceError {
  const error = statementFailure(cause);
  const isDenied = error instanceof StatementError && DENIED.has(error.errno);
  return isDenied ? new SpiceError('source', `${error.message} ${GRANT}`) : error;
}

/**
 * The events from a place on, in the runs in which they arrive, and no faster than they are taken. The first is a
 * rotation to that file, and the second the file's header. A `serverId` of 0 displaces no other connection.
 */
export async function* dump(
  options: ConnectionOptions,
  from: Place,
  serverId: number,
  signal: AbortSignal,
): AsyncGenerator<Event[]> {
  const session = await MySqlSession.open(options, signal, SETTINGS);
  const { driver, incoming } = session;
  const privateDriver = driver as unknown as Driver;
  const events: Event[] = [];
  let waitingBytes = 0;
  let checksumBytes = 0;
  let failure: SpiceError | undefined;
  let wake = (): void => {};

  function fail(error: SpiceError): void {
    failure ??= error;
    wake();
  }

  function execute(packet?: DumpPacket): boolean {
    if (!packet) {
      privateDriver.sequenceId = 1;
      privateDriver.write(requestFor(from, serverId));
      return false;
    }
    if (packet.isError() || packet.isEOF()) {
      fail(failureOf(packet.isError() ? packet.asError('utf8') : new Error('The server ended its stream of changes')));
      return true;
    }
    const bytes = packet.buffer.subarray(packet.offset + 1, packet.end);
    // A file's header says whether its events end in checksums.
    if (bytes[4] === Code.format) checksumBytes = bytes.at(-CHECKSUM_BYTES - 1) === CRC32 ? CHECKSUM_BYTES : 0;
    events.push(readEvent(bytes, checksumBytes));
    waitingBytes += bytes.length;
    if (waitingBytes >= BYTES_AHEAD) incoming.pause();
    wake();
    return false;
  }

  const onAbort = (): void => fail(abortError(signal));
  const onError = (cause: unknown): void => fail(failureOf(cause));
  let timer: NodeJS.Timeout | undefined;
  try {
    signal.addEventListener('abort', onAbort);
    driver.on('error', onError);
    // One event may take longer to arrive than the limit.
    incoming.on('data', () => timer?.refresh());
    privateDriver.addCommand({ execute });
    for (;;) {
      throwIfAborted(signal);
      if (events.length > 0) {
        waitingBytes = 0;
        incoming.resume();
        yield events.splice(0);
      } else if (failure) {
        throw failure;
      } else {
        const stall = () => fail(new ConnectionLost(`It has sent nothing for ${STALL_SECONDS} seconds`));
        timer = setTimeout(stall, STALL_SECONDS * 1000);
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
        clearTimeout(timer);
        timer = undefined;
      }
    }
  } finally {
    signal.removeEventListener('abort', onAbort);
    session.destroy();
  }
}
