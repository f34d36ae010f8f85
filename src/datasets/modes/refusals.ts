/* Why a dataset cannot have its refresh mode. A refresh and `spice validate` say the same. */

export const noChanges = (connector: string): string =>
  `The ${connector} connector has no stream of changes. Use postgres, mysql, dynamodb or debezium, or another refresh_mode.`;

export const NO_TIME_COLUMN =
  'refresh_mode append cannot tell which rows of this source are new. ' +
  "Set 'time_column' to the column that holds each row's time, or use refresh_mode full.";

export const NO_REQUESTS = 'refresh_mode caching is for HTTP APIs. Use another refresh_mode for this source.';

export const NO_SNAPSHOTS = "refresh_mode snapshot needs a top-level 'snapshots' block with a 'location'.";
