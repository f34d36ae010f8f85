/** The encoding that a text's first bytes give away: by a byte-order mark, or by the zeros beside ASCII characters. */
export function markedEncoding(head: Uint8Array): string | undefined {
  const hex = Buffer.from(head.subarray(0, 4)).toString('hex');
  if (hex.startsWith('efbbbf')) return 'utf-8';
  if (/^(fffe|..00)0000/.test(hex) && hex !== '00000000') return 'utf-32le';
  if (/^0000(feff|00..)/.test(hex) && hex !== '00000000') return 'utf-32be';
  if (/^(fffe|((?!00)..00){2})/.test(hex)) return 'utf-16le';
  return /^(feff|(00(?!00)..){2})/.test(hex) ? 'utf-16be' : undefined;
}

/** Takes a text's bytes piece by piece, and nothing at the end. It drops a byte-order mark. */
export type Decode = (bytes?: Uint8Array) => string;

function utf32Decoder(littleEndian: boolean, fatal: boolean): Decode {
  let [rest, isFirst] = [Buffer.alloc(0), true];
  return (bytes) => {
    if (!bytes && rest.length > 0 && fatal) throw new TypeError('The last character is cut short.');
    const all = Buffer.concat([rest, bytes ?? Buffer.alloc(0)]);
    let [text, at] = ['', 0];
    for (; at + 4 <= all.length; at += 4) {
      const code = littleEndian ? all.readUInt32LE(at) : all.readUInt32BE(at);
      if (!isFirst || code !== 0xfeff) text += String.fromCodePoint(code > 0x10ffff && !fatal ? 0xfffd : code);
      isFirst = false;
    }
    rest = all.subarray(at);
    return text;
  };
}

/** Throws for an unknown encoding. With `fatal`, the decoder throws for bytes that are not valid. */
export function decoderFor(encoding: string, fatal: boolean): Decode {
  if (/^utf-32[lb]e$/.test(encoding)) return utf32Decoder(encoding.endsWith('le'), fatal);
  const decoder = new TextDecoder(encoding, { fatal });
  // Always as a stream: some versions of Node otherwise read Windows-1252 as Latin-1.
  return (bytes) => decoder.decode(bytes, { stream: bytes !== undefined });
}

/** A whole file as UTF-8, or as the UTF-16 that Windows editors may save. Throws a TypeError if it is neither. */
export function decodeMarked(bytes: Uint8Array): string {
  const decode = decoderFor(markedEncoding(bytes) ?? 'utf-8', true);
  return decode(bytes) + decode();
}
