// Text and binary of any length, read four bytes at a time.
import { page, pageView, printAscii, printByte, ROOM, roomAt } from './page.ts';

export const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const COMMA = 0x2c;
const SPACE = 0x20;
const LINE_FEED = 0x0a;
const CARRIAGE_RETURN = 0x0d;

/** As many bytes as fit the page's room when each takes six, beside a label. */
const PIECE = ROOM / 16;

const CONTROL_ESCAPES = Array.from({ length: SPACE }, (_, code) =>
  JSON.stringify(String.fromCharCode(code)).slice(1, -1),
);
const HEX_DIGITS = Buffer.from('0123456789abcdef');

type PiecePrinter = (at: number, bytes: DataView, from: number, to: number) => number;

function printPieces(start: number, bytes: DataView, from: number, to: number, print: PiecePrinter): number {
  let at = start;
  for (let piece = from; piece < to; piece += PIECE) at = print(roomAt(at), bytes, piece, Math.min(to, piece + PIECE));
  return at;
}

/** Whether any of four bytes is a control character, a quote or a backslash. A subtraction borrows only at those. */
function needsJsonEscape(word: number): boolean {
  const quoteOrControl = ((word ^ 0x02020202) - 0x21212121) | 0;
  const backslash = ((word ^ 0x5c5c5c5c) - 0x01010101) | 0;
  return ((quoteOrControl | backslash) & ~word & (0x80808080 | 0)) !== 0;
}

function printJsonPiece(start: number, bytes: DataView, from: number, to: number): number {
  let at = start;
  let position = from;
  while (position < to) {
    if (position + 4 <= to) {
      const word = bytes.getInt32(position, true);
      if (!needsJsonEscape(word)) {
        pageView.setInt32(at, word, true);
        at += 4;
        position += 4;
        continue;
      }
    }
    const byte = bytes.getUint8(position++);
    if (byte < SPACE) {
      at = printAscii(at, CONTROL_ESCAPES[byte] as string);
    } else {
      if (byte === QUOTE || byte === BACKSLASH) page[at++] = BACKSLASH;
      page[at++] = byte;
    }
  }
  return at;
}

export function printJsonString(start: number, bytes: DataView, from: number, to: number): number {
  const at = printByte(start, QUOTE);
  const end =
    to - from > PIECE ? printPieces(at, bytes, from, to, printJsonPiece) : printJsonPiece(at, bytes, from, to);
  return printByte(end, QUOTE);
}

const isCsvSpecial = (byte: number): boolean =>
  byte === COMMA || byte === QUOTE || byte === LINE_FEED || byte === CARRIAGE_RETURN;

/** Whether any of four bytes is a control character, a quote or a comma. */
function mayNeedCsvQuotes(word: number): boolean {
  const quoteOrControl = ((word ^ 0x02020202) - 0x21212121) | 0;
  const comma = ((word ^ 0x2c2c2c2c) - 0x01010101) | 0;
  return ((quoteOrControl | comma) & ~word & (0x80808080 | 0)) !== 0;
}

/** Returns -1 if the text needs quotes. */
function printBareCsv(start: number, bytes: DataView, from: number, to: number): number {
  let at = start;
  let position = from;
  for (; position + 4 <= to; position += 4, at += 4) {
    const word = bytes.getInt32(position, true);
    if (mayNeedCsvQuotes(word)) break;
    pageView.setInt32(at, word, true);
  }
  for (; position < to; position++) {
    const byte = bytes.getUint8(position);
    if (isCsvSpecial(byte)) return -1;
    page[at++] = byte;
  }
  return at;
}

function printQuotedCsvPiece(start: number, bytes: DataView, from: number, to: number): number {
  let at = start;
  for (let position = from; position < to; position++) {
    const byte = bytes.getUint8(position);
    if (byte === QUOTE) page[at++] = QUOTE;
    page[at++] = byte;
  }
  return at;
}

function needsCsvQuotes(bytes: DataView, from: number, to: number): boolean {
  for (let position = from; position < to; position++) if (isCsvSpecial(bytes.getUint8(position))) return true;
  return false;
}

/** Empty text is quoted, which tells it from NULL. */
export function printCsvString(at: number, bytes: DataView, from: number, to: number): number {
  if (to - from <= PIECE) {
    const end = printBareCsv(at, bytes, from, to);
    if (end > at) return end;
  } else if (!needsCsvQuotes(bytes, from, to)) {
    return printPieces(at, bytes, from, to, printBareCsv);
  }
  return printByte(printPieces(printByte(at, QUOTE), bytes, from, to, printQuotedCsvPiece), QUOTE);
}

function printHexPiece(start: number, bytes: DataView, from: number, to: number): number {
  let at = start;
  for (let position = from; position < to; position++) {
    const byte = bytes.getUint8(position);
    page[at++] = HEX_DIGITS[byte >> 4] as number;
    page[at++] = HEX_DIGITS[byte & 15] as number;
  }
  return at;
}

export function printHex(at: number, bytes: DataView, from: number, to: number): number {
  return printPieces(at, bytes, from, to, printHexPiece);
}
