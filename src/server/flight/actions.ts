import { DEFAULT_CATALOG, DEFAULT_SCHEMA } from '../../contracts/table-name.ts';
import { type Codec, packAny, unpackAny } from '../../encoding/flight/codec.ts';
import {
  CancelFlightInfoRequest,
  CancelFlightInfoResult,
  CancelStatus,
  CloseSessionResult,
  type FLIGHT_METHODS,
  FlightInfo,
  SESSION_CLOSED,
  SessionOptionError,
  SessionOptions,
  SetSessionOptionsResult,
} from '../../encoding/flight/flight.ts';
import {
  ActionCancelQueryRequest,
  ActionCancelQueryResult,
  ActionClosePreparedStatementRequest,
  ActionCreatePreparedStatementRequest,
  ActionCreatePreparedStatementResult,
} from '../../encoding/flight/flight-sql.ts';
import type { ActionHandler } from './async-actions.ts';
import type { CallOf } from './call.ts';
import { decodeRequest, invalid } from './errors.ts';
import type { PreparedStatements } from './prepared-statements.ts';
import type { Results } from './results.ts';

/** Every session has these options, and they cannot be changed. */
const SESSION = new Map([
  ['catalog', { stringValue: DEFAULT_CATALOG }],
  ['schema', { stringValue: DEFAULT_SCHEMA }],
]);

function unpack<Message>(codec: Codec<Message>, body: Uint8Array): Message {
  const packed = unpackAny(body);
  if (packed?.name !== codec.name) throw invalid(`The action's body must be a ${codec.name} inside a protobuf Any.`);
  return decodeRequest(codec, packed.value);
}

function setSessionOptions(body: Uint8Array): Uint8Array {
  const errors = Object.entries(decodeRequest(SessionOptions, body).sessionOptions)
    .filter(([name, { stringValue }]) => !SESSION.has(name) || SESSION.get(name)?.stringValue !== stringValue)
    .map(([name]) => [name, { value: SessionOptionError[SESSION.has(name) ? 'invalidValue' : 'invalidName'] }]);
  return SetSessionOptionsResult.encode({ errors: Object.fromEntries(errors) });
}

export function createActions(prepared: PreparedStatements, results: Results, others: Record<string, ActionHandler>) {
  const cancel = (info: FlightInfo | null): number =>
    info && results.cancel(info) ? CancelStatus.cancelled : CancelStatus.notCancellable;

  const actions = new Map<string, ActionHandler>(
    Object.entries({
      CreatePreparedStatement: {
        description: 'Checks a query, and returns a handle with the schemas of its result and its parameters.',
        async run(body, { queries }) {
          const created = await prepared.create(unpack(ActionCreatePreparedStatementRequest, body), queries);
          return packAny(ActionCreatePreparedStatementResult, created);
        },
      },
      ClosePreparedStatement: {
        description: 'Frees a prepared statement.',
        run: (body) => void prepared.close(unpack(ActionClosePreparedStatementRequest, body)),
      },
      CancelFlightInfo: {
        description: 'Stops the DoGet calls that are reading a FlightInfo.',
        run: (body) =>
          CancelFlightInfoResult.encode({ status: cancel(decodeRequest(CancelFlightInfoRequest, body).info) }),
      },
      CancelQuery: {
        description: 'The older form of CancelFlightInfo.',
        run(body) {
          const info = decodeRequest(FlightInfo, unpack(ActionCancelQueryRequest, body).info);
          return packAny(ActionCancelQueryResult, { result: cancel(info) });
        },
      },
      GetSessionOptions: {
        description: 'Returns the default catalog and schema.',
        run: () => SessionOptions.encode({ sessionOptions: Object.fromEntries(SESSION) }),
      },
      SetSessionOptions: { description: 'Accepts only the default catalog and schema.', run: setSessionOptions },
      CloseSession: {
        description: 'Ends a session.',
        run: () => CloseSessionResult.encode({ status: SESSION_CLOSED }),
      },
      ...others,
    } satisfies Record<string, ActionHandler>),
  );

  return {
    async doAction(call: CallOf<typeof FLIGHT_METHODS.doAction>): Promise<void> {
      const { type, body } = call.request();
      const action = actions.get(type);
      if (!action) throw invalid(`There is no action '${type}'. The actions are ${[...actions.keys()].join(', ')}.`);
      const result = await action.run(body, call);
      if (result) await call.send({ body: result });
    },
    async listActions(call: CallOf<typeof FLIGHT_METHODS.listActions>): Promise<void> {
      for (const [type, { description }] of actions) await call.send({ type, description });
    },
  };
}
