import { expect, test } from 'vitest';
import { restart, start } from '../../refresh/support.ts';
import { eventually } from '../../support/runtime.ts';
import { failureOf, linesBecome, ON_FILE, typesOf } from './support.ts';

export function messageTests(kafka) {
  const dataset = (topic, params, more) => ({
    from: `kafka:${topic}`,
    name: topic,
    params: { ...kafka.params, ...params },
    acceleration: ON_FILE,
    ...more,
  });
  async function topicWith(topic, values) {
    await kafka.createTopic(topic);
    await kafka.send(topic, values);
  }

  test('keeps a malformed message for SQL across restarts, and logs where it is without its content', async () => {
    await topicWith('mixed', [{ id: 1 }]);
    const server = await start({ datasets: [dataset('mixed')] });
    await kafka.send('mixed', ['{"private', '[1]', { id: { private: 1 } }, `${'['.repeat(100_000)}`, { id: 2 }]);
    await linesBecome(server, 'SELECT id FROM mixed', ['1', '2']);
    const log = server.logs.join('');
    for (const offset of [1, 2, 3, 4]) expect(log).toMatch(new RegExp(`offset ${offset} of partition 0 .* skipped`));
    expect(log).not.toContain('private');
    await server.stop();
    const kept = 'SELECT dataset, number, "offset", left(value::TEXT, 3), error FROM runtime.malformed_messages';
    await linesBecome(await restart(server.project), `${kept} WHERE number < 3 ORDER BY 2`, [
      'mixed,1,1,{"p,it is not valid JSON',
      'mixed,2,2,[1],it is not a JSON object',
    ]);
  });

  test('keeps the newest 10,000 malformed messages, and says how many made room', async () => {
    await topicWith('flood', [{ id: 1 }, ...Array.from({ length: 10_005 }, (_, at) => `bad ${at}`), { id: 2 }]);
    const server = await start({ datasets: [dataset('flood', {}, { acceleration: { enabled: true } })] });
    await linesBecome(server, 'SELECT count(*), min(number) FROM runtime.malformed_messages', ['10000,6']);
    await eventually(() => expect(server.logs.join('')).toContain('its 5 oldest messages were removed'));
  });

  test('stops a Debezium copy at a malformed change by default', async () => {
    const change = (id) => ({ op: 'c', before: null, after: { id } });
    await topicWith('torn', [change(1)]);
    const acceleration = { ...ON_FILE, primary_key: 'id' };
    const server = await start({ datasets: [dataset('torn', {}, { from: 'debezium:torn', acceleration })] });
    await kafka.send('torn', ['nonsense', change(2)]);
    await failureOf(server, 'torn', /offset 1 of partition 0 .* not valid JSON/);
    expect(await server.lines('SELECT id FROM torn')).toEqual(['1']);
  });

  test('stops at a malformed message when told to, and loses nothing after it', async () => {
    await topicWith('strict', [{ id: 1 }]);
    const server = await start({ datasets: [dataset('strict', { kafka_on_malformed_message: 'stop' })] });
    await kafka.send('strict', ['nonsense', { id: 2 }]);
    await failureOf(server, 'strict', /offset 1 of partition 0 .* not valid JSON/);
    expect(await server.lines('SELECT id FROM strict')).toEqual(['1']);
    await server.stop();
    server.project.writePod({ datasets: [dataset('strict')] });
    await linesBecome(await restart(server.project), 'SELECT id FROM strict', ['1', '2']);
  });

  test('keeps every digit, and flattens nested objects on request', async () => {
    await topicWith('nested', ['{"id": 9007199254740993, "to": {"city": "Oslo"}, "tags": ["a"]}']);
    const flat = dataset('nested', { flatten_json: true }, { name: 'flat' });
    const server = await start({ datasets: [dataset('nested'), flat] });
    expect(await server.lines('SELECT id::TEXT, "to".city, tags[1] FROM nested')).toEqual(['9007199254740993,Oslo,a']);
    expect(Object.keys(await typesOf(server, 'flat'))).toEqual(['id', 'to.city', 'tags']);
  });

  test('leaves a new field out with a warning, unless new columns are wanted', async () => {
    await topicWith('widening', [{ id: 1 }]);
    const growing = dataset('widening', {}, { name: 'growing', on_schema_change: 'append_new_columns' });
    const server = await start({ datasets: [dataset('widening'), growing] });
    await kafka.send('widening', [{ id: 2, extra: 'x' }]);
    await linesBecome(server, 'SELECT * FROM growing ORDER BY id', ['1,', '2,x']);
    await linesBecome(server, 'SELECT * FROM widening', ['1', '2']);
    expect(server.logs.join('')).toContain("has the field 'extra', which is left out");
  });
}
