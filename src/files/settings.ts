import { SpiceError } from '../contracts/errors.ts';
import { declaredFormat } from './format-choice.ts';
import { dialectOf } from './formats/csv/dialect.ts';
import { declaredEncoding } from './formats/text-file.ts';
import type { FileParams } from './params.ts';

/** Throws the mistakes that show without a file. */
export function checkFileParams(params: FileParams): void {
  if (params.schema_infer_max_records < 1) {
    throw new SpiceError('configuration', 'schema_infer_max_records must be at least 1.');
  }
  declaredFormat(params);
  declaredEncoding({ params });
  for (const prefix of ['csv', 'tsv', 'xlsx'] as const) dialectOf(prefix, params);
}
