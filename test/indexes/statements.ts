// Random statements over random tables. Each has one right answer: a limit always follows a total order.
import { cellOf, KINDS, literalOf } from './values.ts';

const COMPARISONS = ['=', '=', '=', '<', '<=', '>', '>=', '<>'];

/** `tables` have a name and `columns` of a name and a kind. Each has a unique `id`. Gives the way to make a statement. */
export function statementMaker(random, tables) {
  const { pick, chance, oneOf, some, below } = random;
  let aliases = 0;

  const familyOf = ({ kind }) => KINDS[kind].family;
  const comparable = (columns) => columns.filter((column) => familyOf(column) !== 'other');
  const ofFamily = (columns, family) => columns.filter((column) => familyOf(column) === family);
  const literal = ({ kind }) => literalOf(kind, cellOf(random, kind, { edges: 0.05, nulls: 0.02 }));
  const direction = () => pick(['', '', ' DESC', ' DESC', ' NULLS FIRST', ' DESC NULLS LAST']);

  /** An expression, with the kind of literal that suits it. */
  function value(columns, depth = 2) {
    const column = pick(comparable(columns));
    const same = () => pick(ofFamily(columns, familyOf(column))).sql;
    const made = (sql, kind = column.kind) => ({ sql, kind, isInexact: column.isInexact });
    if (depth === 0 || chance(0.45)) return column;
    const { sql } = column;
    const byFamily = {
      number: [
        () =>
          made(
            `(${sql} ${pick(['+', '-', '*', '/', '%'])} ${chance(0.5) ? same() : pick(['2', '3', '1.5', '0.25', '100'])})`,
          ),
        () => made(`${pick(['abs', 'round', 'floor', 'ceil', '-'])}(${sql})`),
        () => made(`round(${sql}, 1)`),
        () => made(`CAST(${sql} AS ${pick(['BIGINT', 'INT', 'DOUBLE', 'DECIMAL(10,1)', 'DECIMAL(30,4)'])})`),
        () => made(`(${sql} || 'x')`, 'text'),
      ],
      text: [
        () => made(`${pick(['upper', 'lower', 'trim', 'ltrim'])}(${sql})`),
        () => made(`length(${sql})`, 'int'),
        () => made(`substr(${sql}, ${below(3)}, 2)`),
        () => made(`concat(${sql}, '-', ${same()})`),
        () => made(`left(${sql}, 2)`),
        () => made(`lpad(${sql}, 4, '0')`),
      ],
      moment: [
        () => made(`date_trunc('${pick(['day', 'month', 'week', 'hour'])}', ${sql})`, 'instant'),
        () => made(`extract(${pick(['year', 'month', 'dow', 'hour'])} FROM ${sql})`, 'int'),
        () => made(`(${sql} ${pick(['+', '-'])} INTERVAL '${pick(['1 month', '3 days', '5 hours'])}')`),
        () => made(`CAST(${sql} AS DATE)`, 'day'),
      ],
    };
    return oneOf(
      ...(byFamily[familyOf(column)] ?? []),
      () => made(`coalesce(${sql}, ${chance(0.5) ? same() : literal(column)})`),
      () => made(`CASE WHEN ${condition(columns, depth - 1)} THEN ${sql} ${chance(0.7) ? `ELSE ${same()} ` : ''}END`),
      () => made(`${pick(['nullif', 'greatest', 'least'])}(${sql}, ${same()})`),
    );
  }

  function link(inner, outer) {
    const column = chance(0.7) ? pick(inner.filter(({ isKey }) => isKey)) : pick(comparable(inner));
    const candidates =
      column &&
      outer.filter(({ kind }) => kind === column.kind || (chance(0.2) && KINDS[kind].family === familyOf(column)));
    return candidates?.length ? `${column.sql} = ${pick(candidates).sql}` : `${inner[0].sql} = ${outer[0].sql}`;
  }

  function subquery(outer, depth, select) {
    const { sql, columns } = relation(0);
    const conditions = [
      ...(chance(0.75) ? [link(columns, outer)] : []),
      ...some(0, 1, () => condition(columns, depth - 1)),
    ];
    return select(columns, `FROM ${sql}${conditions.length > 0 ? ` WHERE ${conditions.join(' AND ')}` : ''}`);
  }

  function condition(columns, depth = 2) {
    const keys = columns.filter(({ isKey }) => isKey);
    const column = keys.length > 0 && chance(0.6) ? pick(keys) : pick(comparable(columns));
    const other = pick(comparable(columns));
    const texts = ofFamily(columns, 'text');
    const list = () => some(1, 5, () => literal(column)).join(', ');
    const simple = [
      () => `${column.sql} ${pick(COMPARISONS)} ${literal(column)}`,
      () => `${column.sql} ${pick(COMPARISONS)} ${literal(column)}`,
      () => `${literal(column)} ${pick(COMPARISONS)} ${column.sql}`,
      () => `${column.sql} ${pick(['IN', 'IN', 'NOT IN'])} (${list()})`,
      () => `${column.sql} BETWEEN ${literal(column)} AND ${literal(column)}`,
      () => `${pick(columns).sql} IS ${pick(['', 'NOT '])}NULL`,
      () =>
        `${column.sql} ${pick([...COMPARISONS, 'IS DISTINCT FROM'])} ${pick(ofFamily(columns, familyOf(column))).sql}`,
      () => `(${column.sql}, ${other.sql}) ${pick(COMPARISONS)} (${literal(column)}, ${literal(other)})`,
      () => {
        const first = literal(column);
        const second = literal(other);
        return `(${column.sql} < ${first} OR (${column.sql} = ${first} AND ${other.sql} < ${second}))`;
      },
      () =>
        familyOf(column) === 'uuid'
          ? `${column.sql} ${pick(COMPARISONS)} ${literal(column).toUpperCase()}::uuid`
          : `${columns[0].sql} = ANY(ARRAY[1, 3, ${below(9)}])`,
      ...texts
        .slice(0, 1)
        .map(
          () => () =>
            `${pick(texts).sql} ${pick(['LIKE', 'LIKE', 'ILIKE', 'NOT LIKE'])} '${pick(['a%', '%b', 'a_', 'prefix-%', 'a\\%', '_', 'É%'])}'`,
        ),
    ];
    if (depth === 0 || chance(0.6)) return oneOf(...simple);
    const inner = () => condition(columns, depth - 1);
    return oneOf(
      () => `(${inner()} OR ${inner()})`,
      () => `(${inner()} AND ${inner()})`,
      () => `NOT (${inner()})`,
      () => {
        const computed = value(columns, depth);
        return `${computed.sql} ${pick(COMPARISONS)} ${literal(computed)}`;
      },
      () => subquery(columns, depth, (_, rest) => `${pick(['', '', 'NOT '])}EXISTS (SELECT 1 ${rest})`),
      () =>
        subquery(
          columns,
          depth,
          (own, rest) =>
            `${columns[0].sql} ${pick(['IN', 'IN', 'NOT IN'])} (SELECT ${pick(ofFamily(own, 'number')).sql} ${rest})`,
        ),
      // No primitive computes this.
      () => `md5(CAST(${columns[0].sql} AS VARCHAR)) < '8'`,
    );
  }

  function aggregate(columns) {
    // A sum of floats depends on the order of the rows.
    const exact = ofFamily(columns, 'number').filter(
      ({ kind, isInexact }) => KINDS[kind].type.kind !== 'float' && !isInexact,
    );
    const column = pick(comparable(columns));
    const number = pick(exact) ?? columns[0];
    const { sql, kind, isInexact } = oneOf(
      () => ({ sql: 'count(*)', kind: 'big' }),
      () => ({
        sql: `string_agg('#' || ${columns[0].sql}, ', ' ORDER BY ${column.sql}${direction()}, ${columns[0].sql})`,
        kind: 'text',
      }),
      () => ({ sql: `count(${pick(['', 'DISTINCT '])}${column.sql})`, kind: 'big' }),
      () => ({ ...column, sql: `${pick(['min', 'max'])}(${column.sql})` }),
      () => ({ sql: `sum(${pick(['', '', 'DISTINCT '])}${number.sql})`, kind: number.kind }),
      () => ({ sql: `avg(${number.sql})`, kind: 'money', isInexact: true }),
    );
    return { sql: chance(0.15) ? `${sql} FILTER (WHERE ${condition(columns, 0)})` : sql, kind, isInexact };
  }

  function relation(depth, before = []) {
    const alias = `r${aliases++}`;
    const own = ({ name, ...column }) => ({ ...column, sql: `${alias}.${name}` });
    if (depth === 0 || chance(0.7)) {
      const table = pick(tables);
      return { sql: `${table.name} ${alias}`, columns: table.columns.map(own) };
    }
    const isLateral = before.length > 0 && chance(0.4);
    const { sql, results } = select(depth - 1, isLateral ? before : []);
    return { sql: `${isLateral ? 'LATERAL ' : ''}(${sql}) ${alias}`, columns: results.map(own) };
  }

  function from(depth) {
    let { sql, columns } = relation(depth);
    for (let joins = pick([0, 0, 0, 1, 1, 2]); joins > 0; joins--) {
      const right = relation(depth, columns);
      const all = [...columns, ...right.columns];
      const on = right.sql.startsWith('LATERAL')
        ? ['true']
        : [link(right.columns, columns), ...some(0, 1, () => condition(all, 0))];
      sql += ` ${pick(['JOIN', 'LEFT JOIN'])} ${right.sql} ON ${on.join(' AND ')}`;
      columns = all;
    }
    return { sql, columns };
  }

  function item(columns, depth) {
    const ordering = () => `ORDER BY ${pick(comparable(columns)).sql}${direction()}`;
    const over = (order) => `OVER (${chance(0.5) ? `PARTITION BY ${pick(comparable(columns)).sql} ` : ''}${order})`;
    if (chance(0.8)) return chance(0.15) ? pick(columns) : value(columns);
    return oneOf(
      () =>
        subquery(columns, depth, (own, rest) => {
          const total = aggregate(own);
          return { ...total, sql: `(SELECT ${total.sql} ${rest})` };
        }),
      () =>
        subquery(columns, depth, (own, rest) => ({
          ...own[1],
          sql: `(SELECT ${own[1].sql} ${rest} ORDER BY ${own[0].sql} DESC LIMIT 1)`,
        })),
      () => ({ sql: `(${condition(columns, 1)})`, kind: 'flag' }),
      () => ({ sql: `${pick(['rank', 'dense_rank'])}() ${over(ordering())}`, kind: 'big' }),
      () => ({
        sql: `${pick(['count(*)', `max(${columns[0].sql})`])} ${over(chance(0.5) ? ordering() : '')}`,
        kind: 'big',
      }),
      () => ({ sql: `md5(CAST(${columns[0].sql} AS VARCHAR))`, kind: 'text' }),
    );
  }

  /** Its first result is an integer. */
  function select(depth, outer = []) {
    const { sql: source, columns } = from(depth);
    const conditions = [...(outer.length > 0 ? [link(columns, outer)] : []), ...some(0, 2, () => condition(columns))];
    const form = pick(['rows', 'rows', 'rows', 'groups', 'total', 'distinct']);
    const keys = form === 'groups' ? some(1, 2, () => value(columns, 1)) : [];
    const isGrouped = form === 'groups' || form === 'total';
    const first = isGrouped
      ? { sql: pick(['count(*)', `max(${columns[0].sql})`, `min(${columns[0].sql})`]), kind: 'big' }
      : columns[0];
    const limited = chance(0.4);
    const others = isGrouped ? [...keys, ...some(0, 2, () => aggregate(columns))] : some(1, 3, () => item(columns, 1));
    const items = [first, ...(form === 'distinct' || limited ? comparable(others) : others)];
    const results = items.map(({ kind, isInexact }, at) => ({ name: `c${at}`, kind, isInexact, isKey: true }));
    const leading = form === 'rows' ? some(0, 2, () => pick(columns.filter(({ isKey }) => isKey)) ?? columns[0]) : [];
    const isSorted = limited || (chance(0.4) && comparable(items).length === items.length);
    const turn = direction();
    const order = [
      ...comparable(leading).map(({ sql }) => sql + (chance(0.8) ? turn : direction())),
      ...results.map(({ name }) => name + turn),
    ];
    const sql = [
      `SELECT ${form === 'distinct' ? 'DISTINCT ' : ''}${items.map(({ sql: each }, at) => `${each} AS c${at}`).join(', ')} FROM ${source}`,
      conditions.length > 0 && `WHERE ${conditions.join(' AND ')}`,
      keys.length > 0 && `GROUP BY ${keys.map((_, at) => at + 2).join(', ')}`,
      isGrouped && chance(0.2) && `HAVING count(*) > ${below(3)}`,
      isSorted && `ORDER BY ${order.join(', ')}`,
      limited && `LIMIT ${pick([0, 1, 2, 3, 5, 300])}${chance(0.3) ? ` OFFSET ${below(4)}` : ''}`,
    ];
    return {
      sql: sql.filter(Boolean).join(' '),
      results: results.map((each) => ({ ...each, isKey: KINDS[each.kind].family !== 'other' })),
      isSorted,
    };
  }

  return () => {
    aliases = 0;
    if (chance(0.93)) return select(1);
    const sides = some(2, 2, () => `SELECT c0 FROM (${select(0).sql})`);
    return { sql: sides.join(pick([' UNION ', ' UNION ALL '])), isSorted: false };
  };
}
