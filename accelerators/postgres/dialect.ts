import type { DatePart, Term } from '../../src/contracts/dialect.ts';
import type { Literal } from '../../src/contracts/table.ts';
import type { DataType } from '../../src/contracts/types.ts';
import { storedLiteral } from '../../src/drivers/sqlite/literals.ts';
import { PostgresDialect } from '../../src/sql/dialects/postgres.ts';
import { numberText } from '../../src/sql/dialects/standard.ts';
import { isCounted, needsEscapes } from './stored-types.ts';

/** Postgres over the accelerator's stored types, where some times are counts and some text is escaped. */
export class CopyDialect extends PostgresDialect {
  constructor() {
    super('UTF8');
  }

  override literal(value: Literal): string | undefined {
    if (!isCounted(value.type)) return needsEscapes(value.text) ? undefined : super.literal(value);
    const count = storedLiteral(value);
    return count === undefined ? undefined : `CAST(${numberText(String(count))} AS bigint)`;
  }

  override convert(term: Term, to: DataType): string | undefined {
    return isCounted(term.type) ? undefined : super.convert(term, to);
  }

  override datePart(part: DatePart, operand: Term): string | undefined {
    return isCounted(operand.type) ? undefined : super.datePart(part, operand);
  }

  override truncate(part: DatePart, operand: Term): string | undefined {
    return isCounted(operand.type) ? undefined : super.truncate(part, operand);
  }
}
