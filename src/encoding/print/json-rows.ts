import type { Batch, Column } from '../../contracts/batch.ts';
import type { DataType, Schema } from '../../contracts/types.ts';
import { bySchema } from '../by-schema.ts';
import { childFields, childOf } from '../layout.ts';
import { type Label, labelOf, printAscii, printByte, printedAside, printedParts, printLabel, roomAt } from './page.ts';
import { rowLoop } from './row-loop.ts';
import { printScalar, Source } from './source.ts';
import { printJsonString, QUOTE } from './strings.ts';

const COMMA = 0x2c;
const COLON = 0x3a;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

/** What stays the same from batch to batch. */
interface Plan {
  readonly type: DataType;
  /** The field's key, with the punctuation on both sides. */
  readonly key: Label;
  readonly children: readonly Plan[];
}

interface Node {
  readonly source: Source;
  readonly key: Label;
  readonly children: readonly Node[];
}

const NO_KEY = labelOf('');

function planOf(type: DataType, key: Label): Plan {
  const keyed = type.kind === 'struct' || type.kind === 'union';
  const children = childFields(type).map(({ name, type: child }, index) => {
    const opens = index === 0 || type.kind === 'union';
    return planOf(child, keyed ? labelOf(`${opens ? '{' : ','}${JSON.stringify(name)}:`) : NO_KEY);
  });
  return { type, key, children };
}

function nodeOf({ type, key, children }: Plan, column: Column): Node {
  const nodes = children.map((child, index) => nodeOf(child, childOf(column, index)));
  return { source: new Source(type, column), key, children: nodes };
}

function printValue(at: number, node: Node, row: number): number {
  const { source } = node;
  if (source.isMarkedNull(row)) return printAscii(at, 'null');
  switch (source.shape) {
    case 'utf8':
      return printJsonString(at, source.values, source.offsets[row] as number, source.offsets[row + 1] as number);
    case 'int64':
    case 'int32':
      return printScalar(at, source, row);
    case 'float64':
      return Number.isFinite(source.values.getFloat64(row * 8, true))
        ? printScalar(at, source, row)
        : printAscii(at, 'null');
    case 'date':
    case 'timestamp':
    case 'time':
    case 'interval':
    case 'binary':
      return printByte(printScalar(printByte(at, QUOTE), source, row), QUOTE);
    case 'float32':
      return Number.isFinite(source.values.getFloat32(row * 4, true))
        ? printScalar(at, source, row)
        : printAscii(at, 'null');
    case 'struct':
      return printObject(at, node.children, row);
    case 'list':
      return printArray(at, node.children[0] as Node, source.offsets[row] as number, source.offsets[row + 1] as number);
    case 'fixedList':
      return printArray(at, node.children[0] as Node, row * source.scale, (row + 1) * source.scale);
    case 'map':
      return printMap(at, node.children[0] as Node, source.offsets[row] as number, source.offsets[row + 1] as number);
    case 'union':
      return isNull(node, row) ? printAscii(at, 'null') : printObject(at, [memberAt(node, row)], row);
    case 'null':
      return printAscii(at, 'null');
    default:
      return printScalar(at, source, row);
  }
}

const memberAt = (union: Node, row: number): Node => union.children[union.source.values.getUint8(row)] as Node;

function isNull(node: Node, row: number): boolean {
  const { source } = node;
  return source.shape === 'union'
    ? isNull(memberAt(node, row), row)
    : source.shape === 'null' || source.isMarkedNull(row);
}

function printObject(start: number, fields: readonly Node[], row: number): number {
  let at = fields.length === 0 ? printByte(roomAt(start), OPEN_OBJECT) : start;
  for (let index = 0; index < fields.length; index++) {
    const field = fields[index] as Node;
    at = printValue(printLabel(at, field.key), field, row);
  }
  return printByte(at, CLOSE_OBJECT);
}

function printArray(start: number, item: Node, from: number, to: number): number {
  let at = printByte(start, OPEN_ARRAY);
  for (let row = from; row < to; row++) at = printValue(roomAt(row > from ? printByte(at, COMMA) : at), item, row);
  return printByte(at, CLOSE_ARRAY);
}

function printMap(start: number, entries: Node, from: number, to: number): number {
  const [keys, values] = entries.children as [Node, Node];
  let at = printByte(start, OPEN_OBJECT);
  for (let row = from; row < to; row++) {
    at = printKey(roomAt(row > from ? printByte(at, COMMA) : at), keys, row);
    at = printValue(roomAt(printByte(at, COLON)), values, row);
  }
  return printByte(at, CLOSE_OBJECT);
}

/** JSON's keys are strings, so a number is quoted and a nested key becomes its own JSON in a string. */
function printKey(at: number, keys: Node, row: number): number {
  if (keys.source.shape === 'utf8') return printValue(at, keys, row);
  if (keys.children.length === 0) return printByte(printScalar(printByte(at, QUOTE), keys.source, row), QUOTE);
  const json = Buffer.concat(printedAside(at, (start) => printValue(start, keys, row)));
  return printJsonString(0, new DataView(json.buffer), json.byteOffset, json.byteOffset + json.length);
}

const rowPlan = bySchema((schema) => planOf({ kind: 'struct', fields: schema }, NO_KEY));

const fieldNodes = (plan: Plan, { columns }: Batch): readonly Node[] =>
  plan.children.map((child, at) => nodeOf(child, columns[at] as Column));

/** Prints a batch's rows as objects, each after a comma. Only the first of all comes after `opening` instead. */
export function jsonRowPrinter(schema: Schema, opening: Label): (batch: Batch) => Uint8Array[] {
  const plan = rowPlan(schema);
  let unsent: Label | undefined = opening;
  return (batch) => {
    if (batch.length === 0) return [];
    const fields = fieldNodes(plan, batch);
    const first = unsent;
    unsent = undefined;
    return printedParts((at) => printRows(first ? printLabel(at, first) : printByte(at, COMMA), fields, batch.length));
  };
}

export function laterJsonRows(schema: Schema, batch: Batch): Uint8Array[] {
  const fields = fieldNodes(rowPlan(schema), batch);
  const sources = fields.map(({ source }) => source);
  const labels = [...schema.map(({ name }, index) => `${index === 0 ? ',{' : ','}${JSON.stringify(name)}:`), '}'];
  const loop = rowLoop(sources, { labels, dateQuote: '"', printString: printJsonString });
  if (!loop) return printedParts((at) => printRows(printByte(at, COMMA), fields, batch.length));
  return printedParts((start) =>
    loop(start, sources, batch.length, (at, column, row) => printValue(at, fields[column] as Node, row)),
  );
}

function printRows(start: number, fields: readonly Node[], rows: number): number {
  let at = start;
  for (let row = 0; row < rows; row++) at = printByte(printObject(at, fields, row), COMMA);
  return at - 1;
}
