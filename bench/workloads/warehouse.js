// The reads of TPC-C's New-Order, Payment, Order-Status, Delivery and Stock-Level transactions, on its composite keys.
// The rows are made here and the columns are fewer, so this is not the TPC's benchmark. Scale 1 has 4 warehouses.
export default function warehouse(scale) {
  const warehouses = Math.ceil(4 * scale);
  const items = Math.ceil(100_000 * Math.min(1, 4 * scale));
  const each = (...ranges) => ranges.map(([name, count]) => `generate_series(1, ${count}) ${name}`).join(', ');
  const districts = [
    ['w', warehouses],
    ['d', 10],
  ];
  const keys = {
    warehouse: 'w_id',
    district: 'd_w_id, d_id',
    customer: 'c_w_id, c_d_id, c_id',
    oorder: 'o_w_id, o_d_id, o_id',
    new_order: 'no_w_id, no_d_id, no_o_id',
    order_line: 'ol_w_id, ol_d_id, ol_o_id, ol_number',
    item: 'i_id',
    stock: 's_w_id, s_i_id',
  };
  return {
    name: 'TPC-C reads',
    tables: Object.keys(keys),
    setUp: [
      `CREATE TABLE warehouse AS SELECT w AS w_id, 'Warehouse ' || w AS w_name, (random() / 5)::numeric(4, 4) AS w_tax FROM ${each(districts[0])}`,
      `CREATE TABLE district AS SELECT w AS d_w_id, d AS d_id, (random() / 5)::numeric(4, 4) AS d_tax, 3001 AS d_next_o_id FROM ${each(...districts)}`,
      `CREATE TABLE customer AS SELECT w AS c_w_id, d AS c_d_id, c AS c_id, left(md5(random()::text), 12) AS c_first,
        'NAME' || (1 + c % 1000) AS c_last, CASE WHEN c % 10 = 0 THEN 'BC' ELSE 'GC' END AS c_credit,
        (random() / 2)::numeric(4, 4) AS c_discount, (random() * 900 - 100)::numeric(12, 2) AS c_balance,
        repeat(md5(c::text), 6) AS c_data FROM ${each(...districts, ['c', 3000])} ORDER BY 1, 2, 3`,
      `CREATE TABLE oorder AS SELECT w AS o_w_id, d AS o_d_id, o AS o_id, 1 + o * 7 % 3000 AS o_c_id,
        timestamp '2026-01-01' + o * interval '1 minute' AS o_entry_d, CASE WHEN o <= 2100 THEN 1 + o % 10 END AS o_carrier_id,
        5 + o % 11 AS o_ol_cnt FROM ${each(...districts, ['o', 3000])} ORDER BY 1, 2, 3`,
      'CREATE TABLE new_order AS SELECT o_w_id AS no_w_id, o_d_id AS no_d_id, o_id AS no_o_id FROM oorder WHERE o_carrier_id IS NULL',
      `CREATE TABLE order_line AS SELECT o_w_id AS ol_w_id, o_d_id AS ol_d_id, o_id AS ol_o_id, n AS ol_number,
        1 + floor(random() * ${items})::int AS ol_i_id, o_w_id AS ol_supply_w_id, 5 AS ol_quantity,
        (random() * 9999)::numeric(6, 2) AS ol_amount, CASE WHEN o_carrier_id > 0 THEN o_entry_d END AS ol_delivery_d
        FROM oorder, generate_series(1, o_ol_cnt) n`,
      `CREATE TABLE item AS SELECT i AS i_id, 'Item ' || i AS i_name, (1 + random() * 99)::numeric(5, 2) AS i_price, md5(i::text) AS i_data FROM ${each(['i', items])}`,
      `CREATE TABLE stock AS SELECT w AS s_w_id, i AS s_i_id, 10 + floor(random() * 91)::int AS s_quantity,
        md5(random()::text) AS s_data FROM ${each(districts[0], ['i', items])} ORDER BY 1, 2`,
      ...Object.entries(keys).map(([table, key]) => `ALTER TABLE ${table} ADD PRIMARY KEY (${key})`),
      'CREATE INDEX ON customer (c_w_id, c_d_id, c_last, c_first)',
      'CREATE UNIQUE INDEX ON oorder (o_w_id, o_d_id, o_c_id, o_id)',
    ],
    variables: { w: warehouses, d: 10, c: 3000, o: 3000, name: 1000, item: items, threshold: 20 },
    statements: {
      'Customer and warehouse': `SELECT c_discount, c_last, c_credit, w_tax FROM customer, warehouse
        WHERE w_id = :w AND c_w_id = w_id AND c_d_id = :d AND c_id = :c`,
      Item: 'SELECT i_price, i_name, i_data FROM item WHERE i_id = :item',
      Stock: 'SELECT s_quantity, s_data FROM stock WHERE s_i_id = :item AND s_w_id = :w',
      'Customers by name': `SELECT c_id, c_first, c_balance FROM customer
        WHERE c_w_id = :w AND c_d_id = :d AND c_last = 'NAME' || :name ORDER BY c_first`,
      'Latest order': `SELECT o_id, o_carrier_id, o_entry_d FROM oorder
        WHERE o_w_id = :w AND o_d_id = :d AND o_c_id = :c ORDER BY o_id DESC LIMIT 1`,
      'Order lines': `SELECT ol_i_id, ol_supply_w_id, ol_quantity, ol_amount, ol_delivery_d FROM order_line
        WHERE ol_w_id = :w AND ol_d_id = :d AND ol_o_id = :o`,
      'Oldest new order': 'SELECT min(no_o_id) AS oldest FROM new_order WHERE no_w_id = :w AND no_d_id = :d',
      'Order total':
        'SELECT sum(ol_amount) AS total FROM order_line WHERE ol_w_id = :w AND ol_d_id = :d AND ol_o_id = :o',
      'Stock level': `SELECT count(DISTINCT s_i_id) AS low FROM district, order_line, stock
        WHERE d_w_id = :w AND d_id = :d AND ol_w_id = d_w_id AND ol_d_id = d_id AND ol_o_id < d_next_o_id
        AND ol_o_id >= d_next_o_id - 20 AND s_w_id = ol_w_id AND s_i_id = ol_i_id AND s_quantity < :threshold + 10`,
    },
  };
}
