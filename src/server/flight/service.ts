import type { Socket } from 'node:net';
import type { Access } from '../../auth/access.ts';
import { FLIGHT_METHODS, type Method } from '../../encoding/flight/flight.ts';
import type { Backend } from '../backend.ts';
import { createActions } from './actions.ts';
import { asyncActions } from './async-actions.ts';
import { addMethod, type CallOf, type Handler } from './call.ts';
import { unimplemented } from './errors.ts';
import { Exchanges } from './exchange.ts';
import { GrpcServer } from './grpc/server.ts';
import { credentialOf, Interceptor } from './interceptor.ts';
import { PreparedStatements } from './prepared-statements.ts';
import { doPut } from './put.ts';
import { Results } from './results.ts';

export interface FlightService {
  accept(socket: Socket): void;
  /** Refuses new calls, and closes each connection when its calls have ended. */
  drain(): void;
}

async function handshake(call: CallOf<typeof FLIGHT_METHODS.handshake>, access: Access): Promise<void> {
  // Some clients send a message and wait for the reply; others send none.
  await call.requests().next();
  const session = access.newToken(credentialOf((name) => call.header(name)));
  call.setHeader('x-session-id', session);
  // A client that presents credentials fails unless it gets a token for them.
  if (access.needsKey || call.header('authorization')) call.setHeader('authorization', `Bearer ${session}`);
  await call.send({ payload: Buffer.from(session) });
}

export function createFlightService(backend: Backend, maxMessageSize: number): FlightService {
  const interceptor = new Interceptor(backend);
  const exchanges = new Exchanges(backend, maxMessageSize);
  const prepared = new PreparedStatements();
  const results = new Results(prepared, maxMessageSize);
  const actions = createActions(prepared, results, asyncActions(backend.jobs));
  const server = new GrpcServer(maxMessageSize);
  const on = <Request, Response>(method: Method<Request, Response>, handler: Handler<Request, Response>): void =>
    addMethod(server, interceptor, method, handler);

  on(FLIGHT_METHODS.handshake, (call) => handshake(call, backend.access));
  on(FLIGHT_METHODS.getFlightInfo, (call) => results.getFlightInfo(call));
  on(FLIGHT_METHODS.getSchema, (call) => results.getSchema(call));
  on(FLIGHT_METHODS.doGet, (call) => results.doGet(call));
  on(FLIGHT_METHODS.doPut, (call) => doPut(call, prepared));
  on(FLIGHT_METHODS.doAction, actions.doAction);
  on(FLIGHT_METHODS.listActions, actions.listActions);
  on(FLIGHT_METHODS.listFlights, () => {
    throw unimplemented('ListFlights is not supported. List tables with Flight SQL GetTables, or SHOW TABLES.');
  });
  on(FLIGHT_METHODS.doExchange, (call) => exchanges.serve(call));

  return {
    accept: (socket) => server.accept(socket),
    drain() {
      server.drain();
      exchanges.endAll();
    },
  };
}
