// A seeded generator of typed SQL. A production is SQL in which `{type}` stands for an expression of that type, and
// `{a|b}` for one of some words. The same seed always gives the same statements.
import fc from 'fast-check';

/** The rows of the table `shop`, as the engine's SQL. */
export const SHOP = `SELECT id::BIGINT AS id, qty::INTEGER AS qty, price::DECIMAL(10,2) AS price, rate::DOUBLE AS rate, name,
  digits, day::DATE AS day, seen::TIMESTAMP AS seen, sent::TIMESTAMPTZ AS sent, clock::TIME AS clock, ok, sizes::BIGINT[] AS sizes, tags
  FROM (VALUES
  (1, 3, 19.99, 0.5, 'Ada Lovelace', '12', '2024-02-29', '2024-02-29 23:59:59.5', '2025-03-30 00:30:00Z', '08:15:00', true, [1, 2, 3], ['a', 'b']),
  (2, -7, -4.50, -2.25, 'émile', '-3', '2025-01-31', '2025-06-14 08:05:03', '2025-06-01 12:00:00Z', '23:59:59.25', false, [], ['b', NULL]),
  (3, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL),
  (4, 0, 0, 1e10, '', '0', '1969-12-31', '1969-12-31 12:00:00.123456', '2024-12-31 23:00:00Z', '00:00:00', true, [5, NULL, 5], []),
  (5, 3, 1200.05, 4, ' a,b%c ', '40', '2023-01-01', '2023-01-01 00:00:00', '2025-11-02 06:30:00Z', '12:00:00', false, [9], ['c', 'a', 'c'])
  ) AS t(id, qty, price, rate, name, digits, day, seen, sent, clock, ok, sizes, tags)`;

/** Apart by semicolons or lines. */
const list = (text) => text.split(/[;\n]/).flatMap((each) => each.trim() || []);

const COMPARE = '{=|<>|<|<=|>|>=|IS DISTINCT FROM|IS NOT DISTINCT FROM}';
const FRAME = `{|ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING|ROWS 2 PRECEDING|ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING|GROUPS BETWEEN 1 PRECEDING AND CURRENT ROW|RANGE BETWEEN 2 PRECEDING AND 1 PRECEDING}`;

const LEAVES = {
  int: `id; qty; qty; 0; 1; 2; -3; 10; 1000003; CAST(NULL AS INT); CAST(7 AS SMALLINT)`,
  small: `0; 1; 2; 3; -1; -2; id; CAST(NULL AS INT)`,
  float: `rate; rate; 1.5; -0.25; 2.50; 4e0; 1e-7; 1.5e20; .5; 100.; CAST(NULL AS DOUBLE); CAST(2.5 AS REAL)`,
  decimal: `price; price; CAST(1.25 AS DECIMAL(5,2)); CAST('-0.005' AS DECIMAL(18,4)); CAST(3 AS DECIMAL); CAST(NULL AS DECIMAL(9,1))`,
  text: `name; name; digits; 'a'; ''; 'Hello, World'; 'ÀßÇ😀'; 'it''s'; ' x '; '%'; CAST(NULL AS VARCHAR)`,
  bool: `ok; ok; true; false; CAST(NULL AS BOOLEAN)`,
  date: `day; day; DATE '2024-01-31'; CAST('2000-02-29' AS DATE); CAST(NULL AS DATE)`,
  timestamp: `seen; seen; TIMESTAMP '2024-03-10 02:30:00'; TIMESTAMP '2025-01-01T00:00:00.25'; CAST('2020-05-05' AS TIMESTAMP)`,
  instant: `sent; sent; '2025-06-01T12:00:00Z' AT TIME ZONE {zone}`,
  time: `clock; TIME '12:30:00'; CAST('01:02:03.5' AS TIME)`,
  interval: `INTERVAL '1' {YEAR|MONTH|DAY|HOUR|MINUTE|SECOND}; INTERVAL '{1.5|-2.25|0.5}' {YEAR|MONTH|WEEK|DAY|HOUR|MINUTE|SECOND}
    INTERVAL '{1|-3|1.5} {years|month|weeks|days|hour|minutes|seconds|milliseconds}'; INTERVAL '1 day 2 hours'; INTERVAL '90'
    INTERVAL '1 year -2 months 3 days'; INTERVAL 2 DAY; INTERVAL '2000000000' {NANOSECOND|MICROSECOND}`,
  bytes: `X'6869'; X''; CAST('hi' AS BYTEA); CAST(name AS BYTEA)`,
  ints: `sizes; sizes; [1, 2]; [3, NULL]; ARRAY[5]; CAST(NULL AS BIGINT[])`,
  texts: `tags; ['a', 'c']; ['b', NULL]`,
  zone: `'UTC'; 'Asia/Tokyo'; 'America/New_York'; 'Europe/Berlin'; '+09:00'; '-03:30'`,
  pattern: `'a'; '^A'; '[a-z]+'; '\\d'; '\\w+'; '(l)(.)'; '\\p{Letter}'; '\\p{Lu}'; '\\s'; 'x*'; '(?i)ADA'`,
};

const BRANCHES = {
  int: `({int} {+|-|*|/|%|&|^} {int}); (-({int})); abs({int}); length({text}); strpos({text}, {text}); ascii({text})
    CAST({float} AS BIGINT); CAST({decimal} AS INT); CAST({bool} AS INT); TRY_CAST({text} AS INT); CAST({date} AS INT)
    date_part('{year|quarter|month|week|day|dow|doy|isodow|hour|minute|second|millisecond|microsecond}', {timestamp})
    EXTRACT({YEAR|MONTH|DAY|DOW|HOUR} FROM {instant}); EXTRACT({YEAR|WEEK|DOY|HOUR} FROM {date}); EXTRACT({HOUR|SECOND} FROM {time})
    date_part('{year|month|day|hour|minute|second}', {interval}); ({date} - {date}); to_unixtime({timestamp}); to_unixtime({instant})
    cardinality({ints}); array_length({texts}); ({ints})[{small}]; array_position({ints}, {int}); array_{max|min}({ints})
    gcd({int}, {int}); ({int} {<<|>>} {1|3}); octet_length({text}); regexp_count({text}, {pattern}); levenshtein({text}, {text})`,
  float: `({float} {+|-|*|/|%} {float}); ({float} {+|*|/} {int}); ({decimal} {*|/|+} {float}); CAST({int} AS DOUBLE); CAST({decimal} AS DOUBLE)
    {abs|ceil|floor|round|trunc|signum|exp|ln|log10|cbrt|atan|atanh|acos|tanh}({float}); round({float}, {small}); trunc({float}, {1|-1})
    power({float}, {small}); sqrt(abs({int})); TRY_CAST({text} AS DOUBLE); EXTRACT(EPOCH FROM {timestamp}); EXTRACT(EPOCH FROM {interval})
    EXTRACT({DAY|HOUR} FROM {timestamp} - {timestamp}); {ceil|floor|round}({int}); log(2, {float}); nanvl({float}, {float})`,
  decimal: `({decimal} {+|-|*|/|%} {decimal}); ({decimal} {+|*|/} {int}); ({int} {-|/} {decimal}); {abs|round|ceil|floor|trunc}({decimal})
    round({decimal}, {1|-1|5}); trunc({decimal}, 1); CAST({decimal} AS DECIMAL(12,1)); CAST({int} AS DECIMAL(20,3))
    TRY_CAST({float} AS DECIMAL(8,1)); TRY_CAST({text} AS DECIMAL(6,2))`,
  text: `({text} || {any}); CAST({any} AS VARCHAR); CAST({any} AS VARCHAR); {upper|lower|initcap|reverse|trim|ltrim|md5}({text})
    {left|right|repeat}({text}, {small}); substr({text}, {small}); substring({text} FROM {small} FOR {0|1|3}); {lpad|rpad}({text}, {small}, {text})
    replace({text}, {text}, {text}); translate({text}, {text}, {text}); split_part({text}, {text}, {1|2|-1}); concat_ws('-', {any}, {any})
    trim({BOTH|LEADING|TRAILING} {text} FROM {text}); regexp_replace({text}, {pattern}, '<\\1>'{|, 'g'}); to_hex({int})
    array_to_string([{any}], ','); array_to_string({texts}, {text}); ({texts})[{small}]; encode({bytes}, '{hex|base64}')
    to_char({timestamp}, '{%Y-%m-%d|%H:%M:%S%.3f|%a %e %b %y|%j %U %I%p}'); to_char({instant}, '{%F %T|%H %z|%:z}'); to_char({date}, '%d/%m/%Y')
    CASE WHEN {bool} THEN {int} ELSE 'few' END; overlay({text} PLACING {text} FROM {1|2}); (regexp_match({text}, {pattern}))[1]`,
  bool: `${['int', 'float', 'decimal', 'text', 'date', 'timestamp', 'instant', 'time', 'bool', 'bytes', 'ints', 'interval'].map((type) => `({${type}} ${COMPARE} {${type}})`).join(';')}
    ({int} ${COMPARE} {float}); ({decimal} ${COMPARE} {int}); ({date} ${COMPARE} {timestamp}); ({instant} ${COMPARE} {timestamp})
    (CAST({date} AS VARCHAR) ${COMPARE} {date}); (digits ${COMPARE} {int}); ({int} ${COMPARE} '3'); ({timestamp} ${COMPARE} '2024-03-01'); ({instant} > '2025-06-01 13:00:00')
    ({bool} {AND|OR} {bool}); (NOT {bool}); ({any} IS {|NOT} NULL); ({bool} IS {|NOT} {TRUE|FALSE|UNKNOWN}); ({int} <=> {int})
    ({int} {|NOT} IN ({int}, {int})); ({text} {|NOT} IN ({text}, NULL)); ({float} {|NOT} BETWEEN {int} AND {float})
    ({text} {|NOT} {LIKE|ILIKE} '{a%|%A%|_|%\\%%|É%}'); ({text} {~|~*|!~} {pattern}); {starts_with|ends_with|contains}({text}, {text})
    ({int} {=|<>|<|>=} {ANY|ALL}({ints})); array_has({ints}, {int}); array_has_any({texts}, [{text}, 'a']); ({ints} @> [{int}]); empty({ints})
    CAST({int} AS BOOLEAN); TRY_CAST({text} AS BOOLEAN); isnan({float}); (({int}, {text}) {=|<>} ({int}, {text}))`,
  date: `({date} {+|-} {interval}); ({date} {+|-} {small}); CAST({timestamp} AS DATE); CAST({instant} AS DATE); make_date(2024, {1|2|12}, {1|28})
    to_date('{20250614|2025-06-14|2025-6-4|2025-06-14T10:00:00}'); TRY_CAST({text} AS DATE); to_date('14/06/2025', '%d/%m/%Y'); CAST({small} AS DATE)`,
  timestamp: `({timestamp} {+|-} {interval}); CAST({date} AS TIMESTAMP); date_trunc('{year|quarter|month|week|day|hour|second|millisecond}', {timestamp})
    date_bin(INTERVAL '{15 minutes|1 day|7 days|1 month}', {timestamp}); to_timestamp({1700000000.5|-1.5|0|1e9}); to_timestamp_{seconds|millis|micros}({int})
    from_unixtime({int}); to_local_time({instant}); CAST({instant} AS TIMESTAMP); CAST(id AS TIMESTAMP); ({date} + {time})
    to_timestamp('{2025-06-14T10:00:00+02:00|2025-06-14 10:00:00|2025-06-14}'); date_trunc('month', {date})`,
  instant: `({instant} AT TIME ZONE {zone}); ({timestamp} AT TIME ZONE {zone}); ({instant} {+|-} {interval}); date_trunc('{month|day|hour}', {instant})
    date_bin(INTERVAL '{1 hour|1 day}', {instant}); from_unixtime({int}, {zone}); arrow_cast({timestamp}, 'Timestamp(µs, "{Asia/Tokyo|+02:00}")')`,
  time: `CAST({timestamp} AS TIME); CAST({instant} AS TIME); make_time({0|23}, 5, {0|59}); date_trunc('{hour|minute}', {time})`,
  interval: `({interval} {+|-} {interval}); (-({interval}))`,
  bytes: `CAST({text} AS BYTEA); sha256({text}); decode('{6869|}', 'hex'); ({bytes} || {bytes})`,
  ints: `[{int}, {int}]; array_{append|remove|remove_all}({ints}, {int}); array_{concat|union|except}({ints}, {ints}); ({ints} || {ints})
    array_{sort|reverse|distinct|pop_back}({ints}); array_slice({ints}, {small}, {small}); ({ints})[{1|2}:{2|5}]; range({small}, {small})
    generate_series({small}, 3); array_repeat({int}, {small}); array_replace({ints}, {int}, {int}); array_prepend({int}, {ints})`,
  texts: `[{text}, {text}]; string_to_array({text}, {text}); array_sort({texts}, 'DESC'); regexp_match({text}, {pattern}); CAST({ints} AS VARCHAR[])`,
};

const SCALARS = ['int', 'float', 'decimal', 'text', 'bool', 'date', 'timestamp', 'instant', 'time'];
const CHOICES = list(
  `CASE WHEN {bool} THEN # ELSE # END; CASE {small} WHEN 1 THEN # WHEN 2 THEN # END; coalesce(#, #); nullif(#, #); {greatest|least}(#, #)`,
);

const AGGREGATES = `count({|DISTINCT} {any}); {sum|avg|min|max|median}({number}); sum(DISTINCT {int}); {min|max}({any}); {stddev|var_pop}({int})
  bool_{and|or}({bool}); bit_{and|or|xor}({int}); string_agg({text}, {','|NULL|''} ORDER BY id); array_agg({any} ORDER BY id {|DESC})
  sum({number}) FILTER (WHERE {bool}); {first|last}_value({any} ORDER BY id); {corr|covar_samp|regr_slope}(id, {int})
  percentile_cont(0.25) WITHIN GROUP (ORDER BY {number}); nth_value({any}, {2|-1} ORDER BY id); EXTRACT(HOUR FROM {sum|avg|max}({timestamp} - {timestamp}))`;

const WINDOWS = `{sum|avg|min|count}({number}) OVER (ORDER BY id ${FRAME}); {first|last}_value({any}) {|IGNORE NULLS} OVER (ORDER BY id ${FRAME})
  nth_value({any}, {1|2|-1|-2}) OVER (ORDER BY id ${FRAME}); {lag|lead}({any}{|, 2|, -1|, 0}) OVER (PARTITION BY {bool} ORDER BY id); lag({int}, 1, 0) OVER (ORDER BY id)
  {rank|dense_rank|percent_rank|cume_dist}() OVER (ORDER BY {any} {|DESC|NULLS FIRST}); ntile({2|3|9}) OVER (ORDER BY id)
  count(*) OVER (ORDER BY day RANGE BETWEEN {INTERVAL '1' YEAR|'400 days'} PRECEDING AND CURRENT ROW); sum({int}) OVER (PARTITION BY {any})`;

const QUERIES = `${'SELECT id, {value} AS v FROM shop;'.repeat(14)} SELECT id FROM shop WHERE {bool}; SELECT id FROM shop WHERE {bool}
  SELECT {aggregate} AS v FROM shop {|WHERE id > 9}; SELECT ok AS k, {aggregate} AS v FROM shop GROUP BY {ok|ROLLUP (ok)}; SELECT {any} AS k, count(*) AS n FROM shop GROUP BY 1
  SELECT id, {window} AS v FROM shop; SELECT id, {window} AS v FROM shop; SELECT id FROM shop ORDER BY {any} {|DESC} {|NULLS FIRST|NULLS LAST}, id LIMIT 2 OFFSET {0|1}
  SELECT {number} AS v FROM shop {UNION|UNION ALL|EXCEPT|INTERSECT} SELECT {number} FROM shop; SELECT {int} AS v FROM shop UNION ALL SELECT {text} FROM shop
  SELECT id FROM shop {JOIN|LEFT JOIN|FULL JOIN|LEFT SEMI JOIN|LEFT ANTI JOIN} (SELECT {int} AS k FROM shop) AS o ON k = {int}
  SELECT k FROM shop RIGHT {SEMI|ANTI} JOIN (SELECT {int} AS k FROM shop) AS o ON k = qty; SELECT id FROM shop WHERE qty {|NOT} IN (SELECT {int} FROM shop)
  SELECT id, unnest({ints}) AS a, unnest({texts}) AS b FROM shop; SELECT unnest(unnest([{ints}, {ints}])) AS v FROM shop
  SELECT unnest({ints}) AS k, count(*) AS n FROM shop GROUP BY k; SELECT ok, unnest(array_agg({int})) AS v FROM shop GROUP BY ok
  WITH RECURSIVE r AS (SELECT 1 AS n, {1.0|1|0.25|CAST(1 AS DECIMAL(9,2))} AS f UNION ALL SELECT n + 1, f {*|+|/} {1.05|2|1.5} FROM r WHERE n < 4) SELECT n, f FROM r`;

const asLists = (groups) => Object.fromEntries(Object.entries(groups).map(([name, text]) => [name, list(text)]));
const leaves = asLists(LEAVES);
const branches = asLists(BRANCHES);
/** These stand for one of several productions, and do not count as a level. */
const groups = asLists({
  any: SCALARS.map((type) => `{${type}}`).join(';'),
  number: '{int}; {float}; {decimal}',
  value: `${Object.keys(BRANCHES)
    .map((type) => `{${type}}`)
    .join(';')}; {int}; {text}; {bool}; {bool}`,
  aggregate: AGGREGATES,
  window: WINDOWS,
  query: QUERIES,
});

function expand(production, depth, pick) {
  return production.replace(/(?<!\\p)\{([^{}]*)\}/g, (_, name) => {
    if (name.includes('|')) return pick(name.split('|'));
    if (groups[name]) return expand(pick(groups[name]), depth, pick);
    if (depth === 0 || !branches[name]) return expand(pick(leaves[name]), 0, pick);
    const isChoice = SCALARS.includes(name) && pick([true, ...Array(7).fill(false)]);
    const branch = isChoice ? pick(CHOICES).replaceAll('#', `{${name}}`) : pick(branches[name]);
    return expand(branch, pick([0, depth - 1]), pick);
  });
}

export function statements(seed, count) {
  const numbers = fc.sample(fc.infiniteStream(fc.noBias(fc.nat())), { seed, numRuns: 1 })[0];
  const pick = (choices) => choices[numbers.next().value % choices.length];
  return [...new Set(Array.from({ length: count }, () => expand('{query}', pick([1, 2, 3]), pick)))];
}
