import type { S3Client } from '@aws-sdk/client-s3';
import { bucketRegionOf, statusOf } from './errors.ts';

const SIGNATURE_HEADERS = ['authorization', 'x-amz-security-token', 'x-amz-date', 'x-amz-content-sha256'];

export const isRegion = (name: string): boolean => /^[a-z\d]+(-[a-z\d]+)*$/i.test(name);

/**
 * Sends a request again when S3 names another region for the bucket, and keeps that region. The SDK's own
 * `followRegionRedirects` would pay the extra round trip on every request.
 */
export function followRegion(client: S3Client, place: { region: string }): void {
  client.middlewareStack.add(
    (next) => async (request) => {
      const asked = place.region;
      try {
        return await next(request);
      } catch (error) {
        const region = bucketRegionOf(error);
        if (!region || region === asked || !isRegion(region)) throw error;
        place.region = region;
        return next(request);
      }
    },
    { step: 'initialize', priority: 'high' },
  );
}

const isRefusal = (error: unknown): boolean => statusOf(error) === 400 || statusOf(error) === 403;

/**
 * S3 refuses stale or foreign credentials even for a public bucket. So when they are only what the machine happens to
 * have, a refused read is tried without them, and the way that last worked goes first.
 */
export function tryUnsigned(client: S3Client): void {
  let isPublic = false;
  client.middlewareStack.add(
    (next) => async (signed) => {
      const request = signed.request as { method: string; headers: Record<string, string>; clone(): object };
      if (request.method !== 'GET' && request.method !== 'HEAD') return next(signed);
      const headers = Object.fromEntries(
        Object.entries(request.headers).filter(([name]) => !SIGNATURE_HEADERS.includes(name)),
      );
      const unsigned = { ...signed, request: Object.assign(request.clone(), { headers }) };
      const wasPublic = isPublic;
      try {
        return await next(wasPublic ? unsigned : signed);
      } catch (first) {
        if (!isRefusal(first)) throw first;
        const reply = await next(wasPublic ? signed : unsigned).catch((second) => {
          // The signed request's refusal says more.
          throw isRefusal(second) && !wasPublic ? first : second;
        });
        isPublic = !wasPublic;
        return reply;
      }
    },
    { step: 'deserialize', priority: 'high' },
  );
}
