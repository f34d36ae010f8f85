import { type Schema, UTF8 } from '../../contracts/types.ts';

/* What DoExchange sends to a subscriber. */

export const Op = { truncate: 't', read: 'r', create: 'c' } as const;

export const changeEventSchema = (row: Schema): Schema => [
  { name: 'op', type: UTF8 },
  { name: 'primary_keys', type: { kind: 'list', item: UTF8 } },
  { name: 'data', type: { kind: 'struct', fields: row } },
];

/** The `app_metadata` of an update's schema and of its last batch. Spice sends none, and its readers ignore it. */
export const UPDATE_BEGINS = Buffer.from('{"update":"begin"}');
export const UPDATE_ENDS = Buffer.from('{"update":"end"}');
