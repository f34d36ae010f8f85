import type { Codec, Packed } from '../../../encoding/flight/codec.ts';
import * as sql from '../../../encoding/flight/flight-sql.ts';
import { decodeRequest } from '../errors.ts';
import { catalogs, dbSchemas, foreignKeys, primaryKeys, tables, tableTypes } from './catalog.ts';
import type { Listing } from './listing.ts';
import { sqlInfo } from './sql-info.ts';
import { typeInfo } from './type-info.ts';

const command = <Message>(codec: Codec<Message>, listing: (message: Message) => Listing) =>
  [codec.name, (bytes: Uint8Array) => listing(decodeRequest(codec, bytes))] as const;

const COMMANDS = new Map([
  command(sql.CommandGetSqlInfo, ({ info }) => sqlInfo(info)),
  command(sql.CommandGetXdbcTypeInfo, ({ dataType }) => typeInfo(dataType)),
  command(sql.CommandGetCatalogs, catalogs),
  command(sql.CommandGetDbSchemas, dbSchemas),
  command(sql.CommandGetTables, tables),
  command(sql.CommandGetTableTypes, tableTypes),
  command(sql.CommandGetPrimaryKeys, primaryKeys),
  command(sql.CommandGetExportedKeys, foreignKeys),
  command(sql.CommandGetImportedKeys, foreignKeys),
  command(sql.CommandGetCrossReference, foreignKeys),
]);

/** Undefined when the message is not a metadata command. */
export const listingOf = ({ name, value }: Packed): Listing | undefined => COMMANDS.get(name)?.(value);
