export { FLIGHT_METHODS } from '../../src/encoding/flight/flight.ts';
