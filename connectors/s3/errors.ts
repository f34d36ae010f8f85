import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import { StoreError } from '../../src/contracts/object-store.ts';
import { networkError, PassingError, statusError } from '../../src/files/remote/transfers.ts';

interface SdkError extends Error {
  readonly Code?: string;
  readonly $metadata?: { readonly httpStatusCode?: number; readonly clockSkewCorrected?: true };
  readonly $response?: { readonly headers?: Readonly<Record<string, string>> };
}

const ADVICE: Readonly<Record<string, string>> = {
  NoSuchBucket: "Check the bucket's name in 'from'.",
  InvalidAccessKeyId: 'Check s3_key, and s3_endpoint.',
  SignatureDoesNotMatch: 'Check s3_secret.',
  ExpiredToken: 'Renew s3_session_token, and restart.',
  RequestTimeTooSkewed: "Correct this machine's clock.",
  InvalidObjectState: 'Restore the object from its archive.',
};

export const statusOf = (error: unknown): number | undefined => (error as SdkError).$metadata?.httpStatusCode;

/** The region that a redirect, or a refusal of a signature, names. A HEAD has no body to tell which refusal it is. */
export const bucketRegionOf = (error: unknown): string | undefined =>
  [301, 307, 400].includes(statusOf(error) ?? 0)
    ? (error as SdkError).$response?.headers?.['x-amz-bucket-region']
    : undefined;

/** Words a failure of the SDK. The server's own message is left out, as it may echo a key or a token. */
export function s3Error(location: string, error: unknown, accessAdvice: string): SpiceError {
  if (error instanceof SpiceError) return error;
  const { Code: code = '', $metadata, $response, name } = error as SdkError;
  if (name === 'CredentialsProviderError') {
    return new StoreError(location, `the AWS credentials cannot be renewed (${messageOf(error)}).`, error);
  }
  const status = statusOf(error);
  if (status === undefined) return networkError(location, error);
  if (status < 300) return new PassingError(location, 'the reply is cut short or not from S3. Check s3_endpoint.');

  const headers = $response?.headers ?? {};
  const region = bucketRegionOf(error);
  if (region && (status !== 400 || code === 'AuthorizationHeaderMalformed')) {
    return new StoreError(location, `the bucket is in another region. Set 's3_region: ${region.slice(0, 40)}'.`);
  }
  const advice = Object.hasOwn(ADVICE, code) ? ADVICE[code] : status === 401 || status === 403 ? accessAdvice : '';
  const problem = `S3 answered ${status}${/^\w{1,60}$/.test(code) ? ` ${code}` : ''}. ${advice}`.trim();
  // The SDK has just learned the server's time, and signs the next request with it.
  if ($metadata?.clockSkewCorrected || code === 'RequestTimeout') return new PassingError(location, problem);
  return statusError(location, status, problem, headers['retry-after']);
}
