"""pyarrow and the ADBC driver against the runtime at FLIGHT_ADDRESS."""

import datetime as dt
import os
import unittest
import warnings
from decimal import Decimal

import adbc_driver_flightsql.dbapi as adbc
import pyarrow as pa
from pyarrow import flight

URI = f"grpc://{os.environ['FLIGHT_ADDRESS']}"
FAILING = "SELECT CAST(CASE WHEN i < 2500000 THEN '1' ELSE 'boom' || i END AS INTEGER) FROM range(3000000) t(i)"
NINES = "9" * 38
MOMENT = dt.datetime(2024, 2, 29, 1, 2, 3, 456789)
POINT = pa.struct([("x", pa.int32()), ("tags", pa.list_(pa.string()))])

# An expression, with the Arrow type and the value that it must arrive as.
LOSSLESS = [
    ("true", pa.bool_(), True),
    ("'-128'::TINYINT", pa.int8(), -128),
    ("'-32768'::SMALLINT", pa.int16(), -32768),
    ("'-2147483648'::INTEGER", pa.int32(), -(2**31)),
    ("'-9223372036854775808'::BIGINT", pa.int64(), -(2**63)),
    ("255::UTINYINT", pa.uint8(), 255),
    ("65535::USMALLINT", pa.uint16(), 65535),
    ("4294967295::UINTEGER", pa.uint32(), 2**32 - 1),
    ("'18446744073709551615'::UBIGINT", pa.uint64(), 2**64 - 1),
    ("'0.1'::REAL", pa.float32(), 0.1),
    ("'5e-324'::DOUBLE", pa.float64(), 5e-324),
    ("'-inf'::DOUBLE", pa.float64(), float("-inf")),
    ("'-0.05'::DECIMAL(4,2)", pa.decimal128(4, 2), Decimal("-0.05")),
    ("'-1234567.89'::DECIMAL(9,2)", pa.decimal128(9, 2), Decimal("-1234567.89")),
    ("'-123456789012345.678'::DECIMAL(18,3)", pa.decimal128(18, 3), Decimal("-123456789012345.678")),
    (f"'-{NINES}'::DECIMAL(38,0)", pa.decimal128(38, 0), Decimal(f"-{NINES}")),
    ("''", pa.string(), ""),
    ("'longer than twelve bytes: é😀''' || chr(0)", pa.string(), "longer than twelve bytes: é😀'\0"),
    ("from_hex('00ff5c27')", pa.binary(), b"\x00\xff\\'"),
    ("DATE '0001-01-01'", pa.date32(), dt.date(1, 1, 1)),
    ("TIME '23:59:59.999999'", pa.time64("us"), dt.time(23, 59, 59, 999999)),
    ("'00:00:01.000000001'::TIME_NS", pa.time64("ns"), 1_000_000_001),
    ("'1969-12-31 23:59:59'::TIMESTAMP_S", pa.timestamp("s"), -1),
    ("'1969-12-31 23:59:59.999'::TIMESTAMP_MS", pa.timestamp("ms"), -1),
    ("TIMESTAMP '2024-02-29 01:02:03.456789'", pa.timestamp("us"), MOMENT),
    ("'2024-02-29 01:02:03.456789123'::TIMESTAMP_NS", pa.timestamp("ns"), 1709168523456789123),
    ("TIMESTAMPTZ '2024-02-29 03:02:03.456789+02'", pa.timestamp("us", "UTC"), MOMENT),
    ("INTERVAL '14 months -3 days 5 microseconds'", pa.month_day_nano_interval(), (14, -3, 5000)),
    ("[[1, NULL], NULL, []]::BIGINT[][]", pa.list_(pa.list_(pa.int64())), [[1, None], None, []]),
    ("[from_hex('005c'), NULL]", pa.list_(pa.binary()), [b"\x00\\", None]),
    ("[1.5, NULL]::DOUBLE[2]", pa.list_(pa.float64(), 2), [1.5, None]),
    ("{'x': 1::INTEGER, 'tags': ['a, b', NULL, 'NULL']}", POINT, {"x": 1, "tags": ["a, b", None, "NULL"]}),
    ("[{'x': NULL::INTEGER, 'tags': ['}']}, NULL]", pa.list_(POINT), [{"x": None, "tags": ["}"]}, None]),
    ("MAP {'a=b': [1::BIGINT], 'c': NULL}", pa.map_(pa.string(), pa.list_(pa.int64())), [("a=b", [1]), ("c", None)]),
]

# Engine types that Arrow lacks.
CONVERTED = [
    (f"'-1{'0' * 38}'::HUGEINT", pa.decimal256(39, 0), Decimal(-(10**38))),
    (f"'{2**128 - 1}'::UHUGEINT", pa.decimal256(39, 0), Decimal(2**128 - 1)),
    ("'0193a1b2-c3d4-7e5f-8a6b-7c8d9e0f1a2b'::UUID", pa.string(), "0193a1b2-c3d4-7e5f-8a6b-7c8d9e0f1a2b"),
    ("'b'::ENUM('a', 'b')", pa.string(), "b"),
    ("'0101'::BIT", pa.string(), "0101"),
    (f"'{NINES}{NINES}'::BIGNUM", pa.string(), NINES * 2),
    ("'01:02:03+04'::TIMETZ", pa.string(), "01:02:03+04"),
    ("""'{"a":1}'::JSON""", pa.string(), '{"a":1}'),
    ("['0101'::BIT]", pa.list_(pa.string()), ["0101"]),
]


class Queries:
    """What both clients must do. Each supplies `query` and `error`."""

    def test_rows(self):
        table = self.query("SELECT name, born FROM people WHERE id <> 2 ORDER BY id")
        self.assertEqual(table.to_pydict(), {"name": ["Ada", "O'Neil"], "born": [dt.date(1815, 12, 10), None]})

    def test_every_type_arrives_without_loss(self):
        for expression, arrow_type, value in LOSSLESS + CONVERTED:
            with self.subTest(expression):
                table = self.query(f"SELECT CASE WHEN i % 3 = 0 THEN {expression} END AS v FROM range(3000) t(i) ORDER BY i")
                table.validate(full=True)
                self.assertEqual(table.schema.types, [arrow_type])
                self.assertEqual(table["v"].combine_chunks(), pa.array([value, None, None] * 1000, arrow_type))

    def test_a_union_keeps_its_members(self):
        member = "UNION(n INTEGER, s VARCHAR)"
        table = self.query(f"SELECT * FROM (VALUES (1::INTEGER::{member}), ('a'::VARCHAR::{member}), (NULL))")
        table.validate(full=True)
        self.assertEqual([field.name for field in table.schema.types[0]], ["n", "s"])
        self.assertEqual(table[0].to_pylist(), [1, "a", None])

    def test_aggregates(self):
        table = self.query("SELECT count(*), min(id), sum(id) FROM people")
        self.assertEqual([(column.type, column[0].as_py()) for column in table], [(pa.int64(), n) for n in (3, 1, 6)])

    def test_an_empty_result_has_its_schema(self):
        self.assertEqual(self.query("SELECT id FROM people WHERE false").schema, pa.schema([("id", pa.int64())]))

    def test_wide_rows(self):
        table = self.query("SELECT repeat('x', 10000) || i AS text FROM range(5000) t(i)")
        self.assertEqual((table.num_rows, table["text"][4999].as_py()[-5:]), (5000, "x4999"))
        self.assertLess(max(batch.nbytes for batch in table.to_batches()), 4 * 2**20)

    def test_failures_carry_the_message(self):
        for sql, message in [("SELECT nope FROM people", "nope"), (FAILING, "boom")]:
            with self.subTest(sql), self.assertRaisesRegex(self.error, message):
                self.query(sql)


class Pyarrow(Queries, unittest.TestCase):
    error = pa.ArrowInvalid

    def setUp(self):
        self.client = self.enterContext(flight.connect(URI))

    def query(self, sql, options=None):
        info = self.client.get_flight_info(flight.FlightDescriptor.for_command(sql), options)
        table = self.client.do_get(info.endpoints[0].ticket, options).read_all()
        self.assertTrue(info.schema.equals(table.schema, check_metadata=True))
        return table

    def test_basic_handshake(self):
        header = self.client.authenticate_basic_token("", "key")
        self.assertRegex(header[1], b"^Bearer .+")
        self.assertEqual(self.query("SELECT 1", flight.FlightCallOptions(headers=[header])).num_rows, 1)

    def test_schema_ticket_and_actions(self):
        schema = self.client.get_schema(flight.FlightDescriptor.for_path("people")).schema
        self.assertEqual(schema.names, ["id", "name", "born"])
        self.assertEqual(self.client.do_get(flight.Ticket("SELECT * FROM people")).read_all().schema, schema)
        self.assertIn("CreatePreparedStatement", [action.type for action in self.client.list_actions()])

    def test_a_write_is_refused(self):
        table = pa.table({"id": [4]})
        with self.assertRaisesRegex(flight.FlightUnauthorizedError, "read-only"):
            writer, _ = self.client.do_put(flight.FlightDescriptor.for_path("people"), table.schema)
            writer.write_table(table)
            writer.close()


class Adbc(Queries, unittest.TestCase):
    error = (adbc.Error, pa.ArrowException)

    def setUp(self):
        credentials = {"username": "", "password": "key"}
        self.connection = self.enterContext(adbc.connect(URI, db_kwargs=credentials, autocommit=True))
        self.cursor = self.enterContext(self.connection.cursor())

    def query(self, sql, parameters=None):
        self.cursor.execute(sql, parameters)
        return self.cursor.fetch_arrow_table()

    def test_connects_with_the_defaults(self):
        with warnings.catch_warnings(action="ignore"), adbc.connect(URI) as connection, connection.cursor() as cursor:
            cursor.execute("SELECT 1")
            self.assertEqual(cursor.fetchall(), [(1,)])

    def test_placeholders(self):
        for condition, parameters in [
            ("id = ? AND name = ?", (2, "Grace")),
            ("name = $2 AND id = $1", (2, "Grace")),
            ("id = :id AND name = :name", pa.record_batch({"name": ["Grace"], "id": [2]})),
            ("born > ? AND ? IS NULL", (dt.date(1900, 1, 1), None)),
            ("list_contains(?, id)", ([2, 7],)),
        ]:
            with self.subTest(condition):
                self.assertEqual(self.query(f"SELECT id FROM people WHERE {condition}", parameters)["id"].to_pylist(), [2])

    def test_a_statement_runs_again_with_new_values(self):
        names = [self.query("SELECT name FROM people WHERE id = ?", (id,))[0][0].as_py() for id in (1, 2, 1)]
        self.assertEqual(names, ["Ada", "Grace", "Ada"])

    def test_every_type_binds_without_loss(self):
        for expression, arrow_type, value in LOSSLESS:
            for sent in (pa.array([value], arrow_type), pa.nulls(1, arrow_type)):
                with self.subTest(expression, null=sent.null_count):
                    received = self.query("SELECT ? AS v", pa.record_batch([sent], ["$1"]))["v"].combine_chunks()
                    # An integer takes its type from its context, as a literal does.
                    self.assertEqual(received.cast(arrow_type) if pa.types.is_integer(arrow_type) else received, sent)

    def test_other_arrow_types_bind(self):
        for sent, expected in [
            (pa.array(["a"], pa.large_string()), "a"),
            (pa.array(["a"], pa.string_view()), "a"),
            (pa.array(["a"]).dictionary_encode(), "a"),
            (pa.array([b"ab"], pa.binary(2)), b"ab"),
            (pa.array([MOMENT.date()], pa.date64()), MOMENT.date()),
            (pa.array([1], pa.time32("s")), dt.time(0, 0, 1)),
            (pa.array([1500], pa.duration("ms")), (0, 0, 1_500_000_000)),
            (pa.array([Decimal("1.5")], pa.decimal256(50, 1)), Decimal("1.5")),
            (pa.array([0], pa.timestamp("s", "Asia/Tokyo")), dt.datetime(1970, 1, 1, tzinfo=dt.timezone.utc)),
        ]:
            with self.subTest(str(sent.type)):
                self.assertEqual(self.query("SELECT ?", pa.record_batch([sent], ["$1"]))[0][0].as_py(), expected)

    def test_schemas_without_running(self):
        self.assertEqual(self.cursor.adbc_execute_schema("SELECT name FROM people").names, ["name"])
        self.assertEqual(self.cursor.adbc_prepare("SELECT 1 FROM people WHERE id = ?"), pa.schema([("$1", pa.int64())]))

    def test_partitions_are_read_by_another_cursor(self):
        with self.connection.cursor() as cursor:
            [partition], _ = cursor.adbc_execute_partitions("SELECT name FROM people WHERE id = ?", (2,))
        self.cursor.adbc_read_partition(partition)
        self.assertEqual(self.cursor.fetchall(), [("Grace",)])

    def test_metadata(self):
        connection = self.connection
        self.assertEqual(connection.adbc_get_info()["vendor_name"], "spice-ts")
        self.assertEqual((connection.adbc_current_catalog, connection.adbc_current_db_schema), ("spice", "public"))
        self.assertEqual(connection.adbc_get_table_types(), ["BASE TABLE", "VIEW"])
        self.assertEqual(connection.adbc_get_table_schema("order_lines", db_schema_filter="sales").names, ["person", "amount"])
        [catalog] = connection.adbc_get_objects().read_all().to_pylist()
        columns = {
            (schema["db_schema_name"], table["table_name"]): [column["column_name"] for column in table["table_columns"]]
            for schema in catalog["catalog_db_schemas"]
            for table in schema["db_schema_tables"]
        }
        self.assertEqual(columns[("public", "people")], ["id", "name", "born"])
        self.assertEqual(columns[("public", "names")], ["name"])

    def test_writes_are_refused(self):
        with self.assertRaisesRegex(adbc.Error, "read-only"):
            self.cursor.execute("DELETE FROM people")
        with self.assertRaisesRegex(adbc.Error, "read-only"):
            self.cursor.adbc_ingest("people", pa.table({"id": [4]}), mode="append")
