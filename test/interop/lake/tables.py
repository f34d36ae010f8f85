"""Writes Delta and Iceberg tables with deltalake and pyiceberg, and beside each what that library reads from it.

Reads one JSON request a line, [function, arguments...], and answers each with a line of JSON.
"""

import datetime as dt
import json
import logging
import sys
import traceback
from decimal import Decimal
from pathlib import Path

import boto3
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable, write_deltalake
from moto.server import ThreadedMotoServer
from pyiceberg import transforms
from pyiceberg.catalog import load_catalog
from pyiceberg.types import LongType, StringType

ROOT = Path(sys.argv[1])
KEY = {"aws_access_key_id": "test-key", "aws_secret_access_key": "test-secret", "region_name": "us-east-1"}
UTC = dt.timezone.utc
WORDS = ["a b", "é/=%ü", "x" * 40 + "😀", "x" * 40 + "z", None, "it's"]
SCHEMA = pa.schema(
    {
        "id": pa.int64(),
        "small": pa.int32(),
        "flag": pa.bool_(),
        "ratio": pa.float64(),
        "price": pa.decimal128(12, 2),
        "word": pa.string(),
        "day": pa.date32(),
        "at": pa.timestamp("us", "UTC"),
        "local": pa.timestamp("us"),
        "data": pa.binary(),
        "tags": pa.list_(pa.string()),
        "place": pa.struct({"city": pa.string(), "zip": pa.int32()}),
        "scores": pa.map_(pa.string(), pa.int64()),
    }
)


def rows(first, count):
    def row(n):
        moment = dt.datetime(1969, 12, 30, 23, 59, 59, 999_999) + dt.timedelta(hours=n * n, microseconds=n)
        values = {
            "small": n % 7 - 3,
            "flag": n % 2 == 0,
            "ratio": n / 8,
            "price": Decimal(n * 37 - 100) / 100,
            "word": WORDS[n % 6],
            "day": moment.date(),
            "at": moment.replace(tzinfo=UTC),
            "local": moment,
            "data": bytes([n % 256, 0]),
            "tags": ["t", None][: n % 3],
            "place": {"city": f"c{n}", "zip": n},
            "scores": [("k", n)],
        }
        return {"id": 2**53 + n, **({} if n % 11 == 10 else values)}

    return pa.Table.from_pylist([row(n) for n in range(first, first + count)], SCHEMA)


def model(name, table):
    (ROOT / "models").mkdir(exist_ok=True)
    pq.write_table(table, ROOT / "models" / f"{name}.parquet")


def delta_tables():
    def table(name, **options):
        for first in (0, 12):
            write_deltalake(ROOT / name, rows(first, 12), mode="append", **options)
        return DeltaTable(ROOT / name)

    plain = table("delta_plain")
    plain.delete("small = 0")
    plain.create_checkpoint()
    plain.update({"word": "'new'"}, predicate="small = 1")
    wider = rows(30, 3).append_column("extra", pa.array([1, 2, 3]))
    write_deltalake(ROOT / "delta_plain", wider, mode="append", schema_mode="merge")
    table("delta_text", partition_by=["word", "flag"])
    table("delta_typed", partition_by=["small", "ratio", "day", "at", "local"]).create_checkpoint()
    for name in ("delta_plain", "delta_text", "delta_typed"):
        model(name, DeltaTable(ROOT / name).to_pyarrow_table())
    model("delta_first", DeltaTable(ROOT / "delta_plain", version=0).to_pyarrow_table())


def iceberg_tables(url):
    global catalog
    catalog = load_catalog("rest", type="rest", uri=url)
    catalog.create_namespace("ns")

    def table(name, version, *fields):
        made = catalog.create_table(f"ns.{name}", SCHEMA, f"{ROOT}/{name}", properties={"format-version": version})
        with made.update_spec() as spec:
            for column, transform in fields:
                spec.add_field(column, transforms.parse_transform(transform))
        made.append(rows(0, 12))
        return made

    evolved = table("iceberg_evolved", "2", ("word", "identity"), ("at", "month"))
    first = evolved.current_snapshot().snapshot_id
    model("iceberg_first", evolved.scan().to_arrow())
    evolved.manage_snapshots().create_tag(first, "first").commit()
    with evolved.update_spec() as spec:
        spec.remove_field("word").add_field("id", transforms.BucketTransform(4))
    evolved.append(rows(12, 12))
    evolved.delete("small = 0")
    with evolved.update_schema() as change:
        change.rename_column("place.city", "town").add_column(("place", "state"), StringType())
        change.update_column("small", LongType()).delete_column("ratio").rename_column("flag", "even")
    with evolved.update_schema() as change:
        change.add_column("ratio", StringType()).move_first("price")
    old = table("iceberg_v1", "1", ("day", "year"), ("word", "truncate[2]"), ("small", "truncate[2]"))
    hours = table("iceberg_hours", "2", ("local", "hour"), ("day", "day"), ("price", "bucket[3]"))
    imported = table("iceberg_imported", "2")
    pq.write_table(rows(40, 5), ROOT / "added.parquet")
    imported.add_files([f"file://{ROOT}/added.parquet"])
    for each in (evolved, old, hours, imported):
        model(each.name()[-1], each.scan().to_arrow())
    return str(first)


def start_aws():
    global AWS, GLUE
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    AWS = "http://%s:%d" % server.get_host_and_port()
    s3, glue = (boto3.client(service, endpoint_url=AWS, **KEY) for service in ("s3", "glue"))
    s3.create_bucket(Bucket="lake")
    key = {"client.access-key-id": "test-key", "client.secret-access-key": "test-secret", "client.region": "us-east-1"}
    GLUE = load_catalog("glue", type="glue", warehouse="s3://lake", **key, **{"glue.endpoint": AWS, "s3.endpoint": AWS})
    GLUE.create_namespace("db")
    GLUE.create_table("db.filled", SCHEMA).append(rows(0, 12))
    model("filled", rows(0, 12))
    for path in (ROOT / "delta_plain").rglob("*.*"):
        s3.upload_file(str(path), "lake", str(path.relative_to(ROOT)))
    s3.put_object(Bucket="lake", Key="hive/y=2024/000000_0", Body="n|s\n1|a\n")
    for unregistered in ("y=2022/dropped", "y=2023/replaced"):
        s3.put_object(Bucket="lake", Key=f"hive/{unregistered}", Body="n|s\n0|gone\n")
    s3.put_object(Bucket="lake", Key="moved/run=7/000000_0", Body="n|s\n2|b\n")

    def register(name, storage, **more):
        glue.create_table(DatabaseName="db", TableInput={"Name": name, "StorageDescriptor": storage, **more})

    register("delta", {"Location": "s3a://lake/delta_plain/"}, Parameters={"table_type": "DELTA"})
    text = {"InputFormat": "org.apache.hadoop.mapred.TextInputFormat", "SerdeInfo": {"Parameters": {"field.delim": "|"}}}
    more = {"Parameters": {"skip.header.line.count": "1"}, "PartitionKeys": [{"Name": "y", "Type": "string"}]}
    register("hive", {"Location": "s3://lake/hive", **text}, **more)
    for y, folder in (("2024", "hive/y=2024"), ("2023", "moved/")):
        partition = {"Values": [y], "StorageDescriptor": {"Location": f"s3://lake/{folder}"}}
        glue.create_partition(DatabaseName="db", TableName="hive", PartitionInput=partition)
    register("orc", {"Location": "s3://lake/orc", "InputFormat": "org.apache.hadoop.hive.ql.io.orc.OrcInputFormat"})
    return AWS


def catalog_of(place):
    return (GLUE, "db") if place == "glue" else (catalog, "ns")


def create(place, name, version, fields):
    chosen, namespace = catalog_of(place)
    made = chosen.create_table((namespace, name), SCHEMA, properties={"format-version": version})
    with made.update_spec() as spec:
        for column, transform in fields:
            spec.add_field(column, transforms.parse_transform(transform))
    made.append(rows(100, 1))


def read_back(place, name):
    """The rows whose file is in a wrong partition, and what a pruned scan finds."""
    chosen, namespace = catalog_of(place)
    table = chosen.load_table((namespace, name))
    model(name, table.scan().to_arrow())
    misplaced = []
    for task in table.scan().plan_files():
        with table.io.new_input(task.file.file_path).open() as file:
            stored = pq.read_table(file).to_pylist()
        for at, field in enumerate(table.spec().fields):
            source = table.schema().find_field(field.source_id)
            for row in stored:
                value = row[source.name]
                if isinstance(value, dt.datetime):
                    value = (value.replace(tzinfo=UTC) - dt.datetime(1970, 1, 1, tzinfo=UTC)) // dt.timedelta(microseconds=1)
                elif isinstance(value, dt.date):
                    value = (value - dt.date(1970, 1, 1)).days
                if field.transform.transform(source.field_type)(value) != task.file.partition[at]:
                    misplaced.append([field.name, str(value)])
    found = table.scan(row_filter="word = 'a b' AND price < 2.00").to_arrow().num_rows
    return {"misplaced": misplaced, "found": found, "records": table.current_snapshot().summary["total-records"]}


def browse(url):
    catalog = load_catalog("spice", type="rest", uri=url)
    table = catalog.load_table(("spice", "public", "delta_text"))
    return {
        "namespaces": catalog.list_namespaces("spice"),
        "has": [catalog.table_exists(("spice", "public", name)) for name in ("delta_text", "nothing")],
        "listed": ("spice", "public", "delta_text") in catalog.list_tables(("spice", "public")),
        "same": table.schema().as_arrow().names == SCHEMA.names,
        "types": [str(table.schema().find_type(name)) for name in ("id", "price", "at", "tags")],
    }


for line in sys.stdin:
    function, *arguments = json.loads(line)
    try:
        print(json.dumps({"result": globals()[function](*arguments)}), flush=True)
    except Exception:
        print(json.dumps({"error": traceback.format_exc()}), flush=True)
