export interface Zstd {
  /** One frame, in memory of its own. */
  compress(bytes: Uint8Array): Uint8Array;
  /** For frames that `compress` made. Foreign ones need a streaming decoder, which bounds memory. */
  decompress(frame: Uint8Array): Uint8Array;
}

/** The fastest regular level, since this runs on the thread that serves requests. */
const LEVEL = 1;

let loading: Promise<Zstd> | undefined;

async function load(): Promise<Zstd> {
  const { init, compress, decompress } = await import('@bokuweb/zstd-wasm');
  await init();
  return { compress: (bytes) => compress(bytes, LEVEL), decompress: (frame) => decompress(frame) };
}

/** The reference library as WebAssembly: Node 20's zlib has no zstd, and the native addons download or compile. */
export function loadZstd(): Promise<Zstd> {
  loading ??= load();
  return loading;
}
