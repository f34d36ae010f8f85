import { SpiceError } from '../../../src/contracts/errors.ts';

const VERSION = 1;
const OFFSET_BITS = 48n;

/** A place in the log, in the server's terms. Files are numbered in the suffix of their names. */
export interface Place {
  readonly file: string;
  readonly offset: number;
}

export const positionOf = ({ file, offset }: Place): bigint =>
  (BigInt(file.slice(file.lastIndexOf('.') + 1)) << OFFSET_BITS) + BigInt(offset);

/** `sibling` is the name of any file of the same log. */
export function placeOf(position: bigint, sibling: string): Place {
  const number = String(position >> OFFSET_BITS).padStart(6, '0');
  return { file: sibling.replace(/\d+$/, number), offset: Number(BigInt.asUintN(Number(OFFSET_BITS), position)) };
}

export const formatPlace = ({ file, offset }: Place): string => `${file}:${offset}`;

export function parsePlace(text: string): Place | undefined {
  const [, file, offset] = /^(.+\.\d{6,10}):(\d{1,14})$/.exec(text.trim()) ?? [];
  return file === undefined ? undefined : { file, offset: Number(offset) };
}

/** What is stored with a copy's rows. */
export interface StoredPosition extends Place {
  /** Tells the file from one of the same name on another server, or after a reset. */
  readonly fileId: string;
  /** A digest of the definition that the rows were read with. */
  readonly definition: string;
  /** Set while the copy's snapshot may hold transactions from after the place. */
  readonly until?: Place | undefined;
}

export const writePosition = (position: StoredPosition): string => JSON.stringify({ version: VERSION, ...position });

export function readPosition(text: string): StoredPosition {
  const { version, ...position } = JSON.parse(text) as StoredPosition & { version: number };
  if (version <= VERSION) return position;
  const cause = `The stored MySQL position was written by a newer release (format ${version}; this one reads ${VERSION}).`;
  throw new SpiceError('configuration', `${cause} Upgrade, or set 'mode: file_create' to load the table again.`);
}
