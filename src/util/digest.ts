import { createHash } from 'node:crypto';

/** Stands for a file's name or version in what is stored, so it must never change. */
export const shortDigest = (text: string): string => createHash('sha256').update(text).digest('base64url').slice(0, 16);
