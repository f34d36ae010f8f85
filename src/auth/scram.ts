/*
 * The server's half of SCRAM-SHA-256 (RFC 5802 and 7677), by which a client proves that it has a key without sending it.
 * The user name does not say which key that is, so all keys share a salt, and a proof is tried against each.
 */
import { createHash, createHmac, pbkdf2, randomBytes, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { SpiceError } from '../contracts/errors.ts';

const ITERATIONS = 4096;
/** Channel binding is not offered, so a client says that it has none (n), or that we have none (y). */
const FIRST_MESSAGE = /^([ny],,)(n=[^,]*,r=([!-+\--~]+)(?:,.*)?)$/s;
const FINAL_MESSAGE = /^(c=([^,]*),r=([^,]*)(?:,.*)?),p=([\w+/]{43}=)$/s;

const hmac = (key: Buffer, text: string): Buffer => createHmac('sha256', key).update(text).digest();
const malformed = (): SpiceError => new SpiceError('unauthenticated', 'The SCRAM-SHA-256 message is malformed.');

export interface Challenge {
  readonly message: string;
  /** The key that the client's final message proves, with our own proof. Undefined if it proves none. */
  verify(final: string): Promise<{ readonly key: string; readonly message: string } | undefined>;
}

export class Scram {
  readonly #keys: readonly string[];
  readonly #salt = randomBytes(16);
  #salted: Promise<Buffer[]> | undefined;

  constructor(keys: readonly string[]) {
    this.#keys = keys;
  }

  challenge(first: string): Challenge {
    const [, header, bare, clientNonce] = FIRST_MESSAGE.exec(first) ?? [];
    if (!header) throw malformed();
    const nonce = clientNonce + randomBytes(18).toString('base64');
    const message = `r=${nonce},s=${this.#salt.toString('base64')},i=${ITERATIONS}`;
    return {
      message,
      verify: async (final) => {
        const [, unproved, binding, echoed, proof = ''] = FINAL_MESSAGE.exec(final) ?? [];
        if (binding !== btoa(header) || echoed !== nonce) throw malformed();
        return this.#find(`${bare},${message},${unproved}`, Buffer.from(proof, 'base64'));
      },
    };
  }

  /** Tries every key, so that the time does not tell which one matched. */
  async #find(transcript: string, proof: Buffer): ReturnType<Challenge['verify']> {
    // Keys are printable ASCII, which SASLprep leaves as it is.
    this.#salted ??= Promise.all(this.#keys.map((key) => promisify(pbkdf2)(key, this.#salt, ITERATIONS, 32, 'sha256')));
    const all = await this.#salted;
    const at = all
      .map((salted) => {
        const clientKey = hmac(salted, 'Client Key');
        const signature = hmac(createHash('sha256').update(clientKey).digest(), transcript);
        return timingSafeEqual(
          proof,
          clientKey.map((byte, index) => byte ^ (signature[index] as number)),
        );
      })
      .indexOf(true);
    if (at < 0) return undefined;
    const signature = hmac(hmac(all[at] as Buffer, 'Server Key'), transcript);
    return { key: this.#keys[at] as string, message: `v=${signature.toString('base64')}` };
  }
}
