import { messageOf, SpiceError } from '../../src/contracts/errors.ts';
import { ProviderError } from '../../src/contracts/model.ts';

interface SdkError {
  readonly status?: number;
  readonly headers?: Headers;
  readonly $metadata?: { readonly httpStatusCode?: number };
}

const deepestCause = (error: unknown): unknown =>
  error instanceof Error && error.cause ? deepestCause(error.cause) : error;

/** The failure of an SDK call, with the status that the provider gave. */
export function providerError(error: unknown): SpiceError {
  if (error instanceof SpiceError) return error;
  const { $metadata, status = $metadata?.httpStatusCode, headers }: SdkError = Object(error);
  if (status === undefined || status < 400)
    return new ProviderError(messageOf(deepestCause(error)) || messageOf(error));
  const milliseconds = Number(headers?.get('retry-after-ms')) || Number(headers?.get('retry-after')) * 1000;
  return new ProviderError(messageOf(error).replace(/^\d{3} /, ''), status, milliseconds || undefined);
}

export const asProviderError = (error: unknown): never => {
  throw providerError(error);
};

/** The events of an SDK's stream. */
export async function* eventsOf<Event>(opening: PromiseLike<AsyncIterable<Event>>): AsyncGenerator<Event> {
  try {
    yield* await opening;
  } catch (error) {
    throw providerError(error);
  }
}
