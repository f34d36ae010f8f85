import { type Codec, type NoFields, protoPackage } from './codec.ts';

// The Arrow Flight messages. Enumerations are declared as int32, which is the same on the wire.
const message = protoPackage(
  'arrow.flight.protocol',
  `
  message Empty {}
  message Handshake { uint64 protocol_version = 1; bytes payload = 2; }
  message Criteria { bytes expression = 1; }
  message FlightDescriptor { int32 type = 1; bytes cmd = 2; repeated string path = 3; }
  message Ticket { bytes ticket = 1; }
  message Location { string uri = 1; }
  message FlightEndpoint { Ticket ticket = 1; repeated Location location = 2; }
  message FlightInfo {
    bytes schema = 1;
    FlightDescriptor flight_descriptor = 2;
    repeated FlightEndpoint endpoint = 3;
    int64 total_records = 4;
    int64 total_bytes = 5;
    bool ordered = 6;
  }
  message SchemaResult { bytes schema = 1; }
  message FlightData {
    FlightDescriptor flight_descriptor = 1;
    bytes data_header = 2;
    bytes app_metadata = 3;
    bytes data_body = 1000;
  }
  message PutResult { bytes app_metadata = 1; }
  message Action { string type = 1; bytes body = 2; }
  message ActionType { string type = 1; string description = 2; }
  message Result { bytes body = 1; }

  message CancelFlightInfoRequest { FlightInfo info = 1; }
  message CancelFlightInfoResult { int32 status = 1; }
  message SessionOptionValue { optional string string_value = 1; }
  message SessionOptions { map<string, SessionOptionValue> session_options = 1; }
  message SessionOptionError { int32 value = 1; }
  message SetSessionOptionsResult { map<string, SessionOptionError> errors = 1; }
  message CloseSessionResult { int32 status = 1; }
  `,
);

export const DescriptorType = { path: 1, command: 2 } as const;
export const CancelStatus = { cancelled: 1, notCancellable: 3 } as const;
export const SessionOptionError = { invalidName: 1, invalidValue: 2 } as const;
export const SESSION_CLOSED = 1;

export interface FlightDescriptor {
  readonly type: number;
  readonly cmd: Uint8Array;
  readonly path: readonly string[];
}

export interface Ticket {
  readonly ticket: Uint8Array;
}

export interface FlightEndpoint {
  readonly ticket: Ticket | null;
  /** Empty when the ticket is for the server that issued it. */
  readonly location: readonly { readonly uri: string }[];
}

export interface FlightInfo {
  /** An encapsulated IPC schema message. */
  readonly schema: Uint8Array;
  readonly flightDescriptor: FlightDescriptor | null;
  readonly endpoint: readonly FlightEndpoint[];
  /** -1 when unknown, as is `totalBytes`. */
  readonly totalRecords: number;
  readonly totalBytes: number;
  readonly ordered: boolean;
}

export interface FlightData {
  readonly flightDescriptor: FlightDescriptor | null;
  /** An IPC message's flatbuffer, without a length before it. */
  readonly dataHeader: Uint8Array;
  readonly appMetadata: Uint8Array;
  readonly dataBody: Uint8Array;
}

export interface Action {
  readonly type: string;
  readonly body: Uint8Array;
}

const Empty = message<NoFields>('Empty');
/** The request and the response have the same fields. */
const Handshake = message<{ protocolVersion: number; payload: Uint8Array }>('Handshake');
const Criteria = message<{ expression: Uint8Array }>('Criteria');
export const FlightDescriptor = message<FlightDescriptor>('FlightDescriptor');
export const Ticket = message<Ticket>('Ticket');
export const FlightInfo = message<FlightInfo>('FlightInfo');
export const FlightData = message<FlightData>('FlightData');
export const Action = message<Action>('Action');
const SchemaResult = message<{ schema: Uint8Array }>('SchemaResult');
const PutResult = message<{ appMetadata: Uint8Array }>('PutResult');
const ActionType = message<{ type: string; description: string }>('ActionType');
const Result = message<{ body: Uint8Array }>('Result');

export const CancelFlightInfoRequest = message<{ info: FlightInfo | null }>('CancelFlightInfoRequest');
export const CancelFlightInfoResult = message<{ status: number }>('CancelFlightInfoResult');
/** SetSessionOptionsRequest and GetSessionOptionsResult. Only text values are read. */
export const SessionOptions = message<{ sessionOptions: Record<string, { stringValue?: string }> }>('SessionOptions');
export const SetSessionOptionsResult = message<{ errors: Record<string, { value: number }> }>(
  'SetSessionOptionsResult',
);
export const CloseSessionResult = message<{ status: number }>('CloseSessionResult');

export interface Method<Request, Response> {
  readonly path: string;
  readonly request: Codec<Request>;
  readonly response: Codec<Response>;
  /** Which side sends a stream of messages. */
  readonly streams: 'neither' | 'server' | 'both';
}

const method = <Request, Response>(
  name: string,
  request: Codec<Request>,
  response: Codec<Response>,
  streams: Method<Request, Response>['streams'],
): Method<Request, Response> => ({ path: `/arrow.flight.protocol.FlightService/${name}`, request, response, streams });

export const FLIGHT_METHODS = {
  handshake: method('Handshake', Handshake, Handshake, 'both'),
  listFlights: method('ListFlights', Criteria, FlightInfo, 'server'),
  getFlightInfo: method('GetFlightInfo', FlightDescriptor, FlightInfo, 'neither'),
  getSchema: method('GetSchema', FlightDescriptor, SchemaResult, 'neither'),
  doGet: method('DoGet', Ticket, FlightData, 'server'),
  doPut: method('DoPut', FlightData, PutResult, 'both'),
  doExchange: method('DoExchange', FlightData, FlightData, 'both'),
  doAction: method('DoAction', Action, Result, 'server'),
  listActions: method('ListActions', Empty, ActionType, 'server'),
};
