import protobuf from 'protobufjs';

/** One protobuf message type. Decoding fills in proto3's defaults, and throws on malformed bytes. */
export interface Codec<Message> {
  /** With its package, as a type URL ends. */
  readonly name: string;
  encode(message: Partial<Message>): Buffer;
  decode(bytes: Uint8Array): Message;
}

export type NoFields = Record<never, never>;

/** Reads proto3 definitions, and returns the way to get a codec for each. Fields are named in camel case. */
export function protoPackage(packageName: string, definitions: string): <Message>(name: string) => Codec<Message> {
  const { root } = protobuf.parse(`syntax = "proto3"; package ${packageName}; ${definitions}`);
  return <Message>(name: string): Codec<Message> => {
    const type = root.lookupType(`${packageName}.${name}`);
    return {
      name: `${packageName}.${name}`,
      encode: (message) => type.encode(message).finish() as Buffer,
      decode: (bytes) => type.toObject(type.decode(bytes), { defaults: true, longs: Number }) as Message,
    };
  };
}

const Any = protoPackage(
  'google.protobuf',
  'message Any { string type_url = 1; bytes value = 2; }',
)<{ typeUrl: string; value: Uint8Array }>('Any');

const TYPE_URL = /^[\w.-]*\/((?:\w+\.)+\w+)$/;
const TYPE_URL_TAG = 0x0a;

/** The message inside a `google.protobuf.Any`, which is how Flight SQL sends commands. */
export const packAny = <Message>(codec: Codec<Message>, message: Partial<Message>): Buffer =>
  Any.encode({ typeUrl: `type.googleapis.com/${codec.name}`, value: codec.encode(message) });

export interface Packed {
  /** As `Codec.name`. */
  readonly name: string;
  readonly value: Uint8Array;
}

/** Undefined when the bytes are not an `Any`. SQL that starts with a line feed can decode as one, but has no type URL. */
export function unpackAny(bytes: Uint8Array): Packed | undefined {
  if (bytes[0] !== TYPE_URL_TAG) return undefined;
  try {
    const { typeUrl, value } = Any.decode(bytes);
    const name = TYPE_URL.exec(typeUrl)?.[1];
    return name === undefined ? undefined : { name, value };
  } catch {
    return undefined;
  }
}
