// A shop: customers, their orders, and the products in them. At scale 1 it has a million orders.
export default function shop(scale) {
  const customers = Math.ceil(100_000 * scale);
  const products = Math.ceil(10_000 * scale);
  const orders = Math.ceil(1_000_000 * scale);
  const tenants = Math.ceil(200 * scale);
  const anyOf = (count) => `1 + floor(random() * ${count})`;
  return {
    name: 'shop',
    tables: ['customers', 'products', 'orders', 'items'],
    setUp: [
      'CREATE TABLE customers (id bigint, name text, email text)',
      'CREATE TABLE products (id bigint, name text, price numeric(10, 2))',
      'CREATE TABLE orders (id bigint, customer_id bigint, tenant_id int, status text, total numeric(12, 2), created_at timestamp)',
      'CREATE TABLE items (id bigint, order_id bigint, product_id bigint, qty int)',
      `INSERT INTO customers SELECT n, 'Customer ' || left(md5('c' || n), 28), 'c' || n || '@shop.example' FROM generate_series(1, ${customers}) n`,
      `INSERT INTO products SELECT n, 'Product ' || n, n % 400 + 0.99 FROM generate_series(1, ${products}) n`,
      `INSERT INTO orders SELECT n, ${anyOf(customers)}, ${anyOf(tenants)}, ('{new,paid,shipped,cancelled}'::text[])[${anyOf(4)}],
        random() * 500, timestamp '2025-01-01' + n * interval '30 seconds' FROM generate_series(1, ${orders}) n`,
      `INSERT INTO items SELECT n, (n + 2) / 3, ${anyOf(products)}, ${anyOf(5)} FROM generate_series(1, ${3 * orders}) n`,
      ...['customers', 'products', 'orders', 'items'].map((table) => `ALTER TABLE ${table} ADD PRIMARY KEY (id)`),
      'CREATE UNIQUE INDEX ON customers (email)',
      'CREATE INDEX ON orders (customer_id)',
      'CREATE INDEX ON orders (tenant_id)',
      'CREATE INDEX ON items (order_id)',
    ],
    variables: {
      order: orders,
      tenant: tenants,
      customer: customers,
      b: customers,
      c: customers,
      d: customers,
      e: customers,
    },
    statements: {
      'Row by key': 'SELECT * FROM orders WHERE id = :order',
      "A customer's latest 20":
        'SELECT id, created_at, status, total FROM orders WHERE customer_id = :customer ORDER BY created_at DESC LIMIT 20',
      'An order with its items': `SELECT orders.id, status, products.name, qty FROM orders JOIN items ON order_id = orders.id
        JOIN products ON products.id = product_id WHERE orders.id = :order`,
      "A customer's totals":
        'SELECT count(*) AS orders, sum(total) AS spent, max(created_at) AS latest FROM orders WHERE customer_id = :customer',
      'Keyset page': 'SELECT id, total FROM orders WHERE id > :order ORDER BY id LIMIT 50',
      'Five keys': 'SELECT * FROM customers WHERE id IN (:customer, :b, :c, :d, :e)',
      'Key and a filter': "SELECT id, total FROM orders WHERE status <> 'cancelled' AND customer_id = :customer",
      'By email': "SELECT id, upper(name) AS name FROM customers WHERE email = 'c' || :customer || '@shop.example'",
      "A customer's top products": `SELECT products.name, sum(qty) AS bought FROM orders JOIN items ON order_id = orders.id
        JOIN products ON products.id = product_id WHERE customer_id = :customer GROUP BY 1 ORDER BY bought DESC, 1 LIMIT 5`,
      "A tenant's dashboard":
        'SELECT status, count(*) AS orders, sum(total) AS revenue FROM orders WHERE tenant_id = :tenant GROUP BY 1 ORDER BY 1',
      'Report on the whole table': `SELECT date_trunc('month', created_at) AS month, sum(total) AS revenue FROM orders
        WHERE tenant_id <> :tenant GROUP BY 1 ORDER BY 1`,
    },
    /** The others read thousands of rows. */
    small: (name) => !/dashboard|Report/.test(name),
  };
}
