"""Drives a run as SpiceBench does: ADBC ingests, updates and deletes, while other connections query."""

import json
import sys
import threading
from datetime import date, datetime, timezone
from decimal import Decimal

import adbc_driver_flightsql.dbapi as adbc
import pyarrow as pa

kwargs = json.loads(sys.argv[1])
uri, done, counts = kwargs.pop("uri"), threading.Event(), set()


def cursor():
    return adbc.connect(uri, db_kwargs=kwargs, autocommit=True).cursor()


def query():
    with cursor() as reader:
        while not done.is_set():
            reader.execute("SELECT count(*) FROM orders")
            counts.add(reader.fetchone()[0])


def rows(first, price):
    columns = {
        "id": pa.array(range(first, first + 1000), pa.int64()),
        "note": pa.array(["x"] * 1000, pa.string_view()),
        "price": pa.array([Decimal(price)] * 1000, pa.decimal128(15, 2)),
        "day": pa.array([date(2024, 1, 31)] * 1000),
        "__created_at": pa.array([datetime.now(timezone.utc)] * 1000, pa.timestamp("us", "UTC")),
    }
    return pa.table(columns)


readers = [threading.Thread(target=query) for _ in range(2)]
for reader in readers:
    reader.start()
try:
    with cursor() as writer:
        for first in range(0, 20_000, 1000):
            writer.adbc_ingest("orders", rows(first, "1.00"), mode="create_append")
        writer.adbc_ingest("orders", rows(0, "2.00"), mode="append")
        writer.execute("DELETE FROM orders WHERE id >= 19000")
finally:
    done.set()
for reader in readers:
    reader.join()
print(json.dumps(sorted(counts)))
