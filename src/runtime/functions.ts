import { messageOf, SpiceError } from '../contracts/errors.ts';
import { checkFunctionName, definedInSql } from '../query/functions/user-functions.ts';
import type { FunctionConfig } from '../spicepod/config.ts';
import type { DefinedFunction } from '../sql/ast.ts';
import type { QueryStack } from './query-stack.ts';

/** The program's functions and the spicepod's, by name. Throws every mistake as one error, a line for each. */
export async function defineFunctions(
  configs: readonly FunctionConfig[],
  { parser, describer, programFunctions }: QueryStack,
): Promise<Map<string, DefinedFunction>> {
  const defined = new Map(programFunctions);
  const problems = [] as string[];
  for (const config of configs) {
    try {
      checkFunctionName(config.name, defined);
      defined.set(config.name, await definedInSql(config, new Map(defined), parser, describer));
    } catch (error) {
      problems.push(`${config.locate()}: Function '${config.name}' is not valid. ${messageOf(error)}`);
    }
  }
  if (problems.length > 0) throw new SpiceError('configuration', problems.join('\n'));
  return defined;
}
