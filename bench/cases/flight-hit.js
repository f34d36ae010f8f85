import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freeAddresses } from '../../scripts/free-addresses.js';
import { importBundled } from '../harness/bundle.js';
import { expectedOrder, ordersPod } from '../harness/data.js';
import { connectFlight, DO_GET, field, framed, messagesIn } from '../harness/grpc.js';
import { h2load } from '../harness/h2load.js';
import { alternate } from '../harness/measure.js';
import { atLeastTimes } from '../harness/report.js';
import { withFloor, withRuntime } from '../harness/servers.js';

const SQL = 'SELECT * FROM orders WHERE id < 3 ORDER BY id';

/** The ticket that Flight SQL's GetFlightInfo gives, as a DoGet request. */
async function statementTicket(client) {
  const type = 'type.googleapis.com/arrow.flight.protocol.sql.CommandStatementQuery';
  const command = Buffer.concat([field(1, type), field(2, field(1, SQL))]);
  const descriptor = framed(Buffer.concat([Buffer.from([8, 2]), field(2, command)]));
  const { body } = await client.call(descriptor, DO_GET.replace('DoGet', 'GetFlightInfo'));
  const { FLIGHT_METHODS } = await importBundled('flight-messages');
  return framed(field(1, FLIGHT_METHODS.getFlightInfo.response.decode(messagesIn(body)[0]).endpoint[0].ticket.ticket));
}

export default async function flightHit({ rounds = 5 }) {
  const [floorAddress] = await freeAddresses(1);
  const { ours, fixed } = await withRuntime(await ordersPod(1000, { cache: { item_ttl: '1h' } }), async (runtime) => {
    const client = connectFlight(runtime.flight);
    const ticket = await statementTicket(client);
    await client.call(ticket);
    const { headers, body } = await client.call(ticket).finally(client.close);
    assert.equal(headers['results-cache-status'], 'HIT');
    assert(body.includes([0, 1, 2].map((id) => expectedOrder(id).note).join('')));
    const file = join(runtime.project, 'ticket');
    writeFileSync(file, ticket);
    const measure = async () => {
      const [ours, fixed] = [runtime.flight, floorAddress].map((address) => h2load(address, file, body.length));
      await alternate({ ours, fixed }, 1);
      return alternate({ ours, fixed }, rounds);
    };
    return withFloor('grpc', measure, [
      floorAddress,
      DO_GET,
      ...messagesIn(body).map((bytes) => bytes.toString('base64')),
    ]);
  });
  const floorName = 'grpc-js with fixed bytes';
  const work = "Small cache hit over Flight SQL's DoGet";
  return [{ work, unit: 'req/s', ours: ours.perSecond, floor: fixed.perSecond, floorName, target: atLeastTimes(0.8) }];
}
