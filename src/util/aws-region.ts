/** The region that a parameter names, or else the one that the AWS tools would take from the environment. */
export const awsRegion = (named: string | undefined): string =>
  named || process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION || 'us-east-1';
