"""Writes the Arrow files that ../arrow-foreign.test.ts reads. Run it with pyarrow installed."""
from decimal import Decimal
from pathlib import Path

import pyarrow as pa

LONG = "longer than twelve bytes é"


def write(name, batches, **options):
    new = pa.ipc.new_stream if name.endswith(".arrows") else pa.ipc.new_file
    with new(str(Path(__file__).parent / name), batches[0].schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        for batch in batches:
            writer.write_batch(batch)


def column(first, last, type):
    return pa.array([first, None, last], type)


def coded(indexes, values):
    return pa.record_batch({"x": pa.DictionaryArray.from_arrays(pa.array(indexes, pa.int8()), values)})


types = pa.record_batch({
    "large_utf8": column("a", LONG, pa.large_utf8()),
    "utf8_view": column("a", LONG, pa.string_view()),
    "large_binary": column(b"\xff", b"", pa.large_binary()),
    "binary_view": column(b"\xff", b"\x01" * 13, pa.binary_view()),
    "fixed_binary": column(b"ab", b"cd", pa.binary(2)),
    "float16": column(-1.5, 2.0**-24, pa.float32()).cast(pa.float16()),
    "decimal32": column(Decimal("-1.25"), Decimal("9999999.99"), pa.decimal32(9, 2)),
    "decimal64": column(Decimal(-1), Decimal(10**18 - 1), pa.decimal64(18, 0)),
    "narrow_decimal256": column(Decimal("-0.1"), Decimal(5), pa.decimal256(10, 1)),
    "negative_scale": column(Decimal("-12e3"), Decimal("1e3"), pa.decimal128(2, -3)),
    "date64": column(-86_400_000, 172_800_000, pa.date64()),
    "time_s": column(1, 86_399, pa.time32("s")),
    "time_ms": column(1, 2, pa.time32("ms")),
    "zoned_s": column(-1, 2, pa.timestamp("s", "Asia/Tokyo")),
    "zoned_ns": column(-1000, 1_700_000_000_123_456_000, pa.timestamp("ns", "+02:00")),
    "duration": column(-5, 400 * 365 * 86_400 + 1, pa.duration("s")),
    "large_list": column([1, None], [], pa.large_list(pa.int32())),
    "list_view": pa.ListViewArray.from_arrays([1, 0, 0], [2, 0, 2], ["a", "b", "c"], mask=pa.array([False, True, False])),
    "large_list_view": column([1], [2, 3], pa.large_list_view(pa.int32())),
    "dictionary": column("b", "b", pa.dictionary(pa.uint64(), pa.utf8())),
    "list_of_dictionary": column(["p", "q"], ["p"], pa.list_(pa.dictionary(pa.int8(), pa.utf8()))),
    "runs": pa.RunEndEncodedArray.from_arrays([1, 2, 3], ["r", None, "s"]),
    "dense_union": pa.UnionArray.from_dense(
        pa.array([9, 5, 5], pa.int8()), pa.array([0, 0, 1], pa.int32()),
        [pa.array([None, 7], pa.int32()), pa.array(["u"])], ["n", "s"], [5, 9]),
    "json": column("{}", "[1]", pa.json_()),
})
write("types.arrow", [types, types.slice(1)])

count = 30_000
series = pa.record_batch({
    "n": pa.array([row % 100 for row in range(count)], pa.int64()),
    "text": pa.array([None if row % 7 == 0 else "row" for row in range(count)]).dictionary_encode(),
    "nothing": pa.array([""] * count),
})
write("lz4.arrow", [series], compression="lz4")
write("zstd.arrows", [series], compression="zstd")

growing = [coded([1, 0], ["a", "b"]), coded([2, None, 0], ["a", "b", "c"]), coded([3, 2], ["a", "b", "c", "d"])]
write("deltas.arrow", growing, emit_dictionary_deltas=True)
write("replaced.arrows", [*growing, coded([0], ["z"])], emit_dictionary_deltas=True)
write("legacy.arrows", [types.select(["dense_union"])], use_legacy_format=True, metadata_version=pa.ipc.MetadataVersion.V4)
write("nanoseconds.arrows", [pa.record_batch({"at": pa.array([1], pa.timestamp("ns", "UTC"))})])
