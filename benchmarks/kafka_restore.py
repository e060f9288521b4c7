"""How long a takeover takes at New York's peak, with and without a day of deletions in the changelog.

A day's transactions would take hours to commit. So the rate of them is measured under the peak's load, and what
compaction leaves of a whole day at that rate is written into the stopped broker's files: a marker for each
transaction, and a tombstone for each of the day's orders.
"""

import asyncio
import statistics
import struct
import time
from collections.abc import Iterator
from pathlib import Path

from kafka.record.util import calc_crc32c, encode_varint

from benchmarks import SHARED, existing, run_script
from hailgrid_ops.bench.figures import Bench
from hailgrid_ops.bench.kafka_load import loaded_cluster, own_broker
from hailgrid_ops.bench.kafka_workers import Workers
from hailgrid_streams.wire.changelog import fact_key

ORDERS_A_DAY = 411_669
PARTITIONS = 4

_DAY_S = 86_400
_HEAD = struct.Struct(">qiibI")
"""Of a batch: its offset, its length, the leader's epoch, the format and the checksum."""
_BODY = struct.Struct(">hiqqqhii")
"""Its attributes, its last record, two times, the producer's id, epoch and sequence, and the number of records."""
_MARKER = 0x30
_COMMIT_KEY, _COMMIT_VALUE = struct.pack(">hh", 0, 1), struct.pack(">hi", 0, 0)


def batches_in(folder: Path) -> Iterator[tuple[int, int, bool]]:
    """For each batch of a partition's log: the offset after it, the leader's epoch, and whether it is a marker."""
    for segment in sorted(folder.glob("*.log")):
        data, at = segment.read_bytes(), 0
        while at < len(data):
            offset, length, epoch, *_ = _HEAD.unpack_from(data, at)
            attributes, last, *_ = _BODY.unpack_from(data, at + _HEAD.size)
            yield offset + last + 1, epoch, attributes & _MARKER == _MARKER
            at += 12 + length


def batch(key: bytes, value: bytes | None, *, is_marker: bool) -> bytes:
    """One record as a batch, from its attributes on."""
    record, sized, now_ms = bytearray(3), bytearray(), int(time.time() * 1000)
    for part in (key, value):
        encode_varint(-1 if part is None else len(part), record.append)
        record += part or b""
    encode_varint(len(record) + 1, sized.append)
    producer = (10**9, 0) if is_marker else (-1, -1)
    return _BODY.pack(_MARKER * is_marker, 0, now_ms, now_ms, *producer, -1, 1) + sized + record + b"\0"


def add_deletions(folder: Path, markers: int, tombstones: int) -> None:
    """Append a segment of them to a partition's log."""
    *_, (end, epoch, _) = batches_in(folder)
    marker = batch(_COMMIT_KEY, _COMMIT_VALUE, is_marker=True)
    ended = (batch(fact_key(None, ("order", f"ended-{n}")), None, is_marker=False) for n in range(tombstones))
    bodies = [(marker, calc_crc32c(marker))] * markers + [(body, calc_crc32c(body)) for body in ended]
    with (folder / f"{end:020}.log").open("ab") as segment:
        for offset, (body, checksum) in enumerate(bodies, end):
            segment.write(_HEAD.pack(offset, 9 + len(body), epoch, 2, checksum) + body)


def takeover_s(workers: Workers, times: int) -> float:
    """The median time in which a new worker fences the last and restores every partition."""
    seconds = []
    for _ in range(times):
        workers.stop(*workers.alive)
        seconds.append(workers.settle(1).alive[0].logged("running")[0]["seconds"])
    return float(statistics.median(seconds))


def main(load_s: float = 120.0, times: int = 3) -> None:
    bench = Bench(existing(SHARED / "scenarios/evening"), Path())
    with own_broker() as broker, loaded_cluster(bench, broker, PARTITIONS, 2, "nearest") as (workers, load):
        folders = sorted(broker.data.glob(f"{workers.connection.topics.changelog}-*"))

        def markers() -> int:
            return sum(is_marker for folder in folders for *_, is_marker in batches_in(folder))

        before = markers()
        asyncio.run(load.play(load_s))
        a_day = round((markers() - before) / load_s * _DAY_S)
        print(f"With no old deletions: {takeover_s(workers, times):.2f} s", flush=True)
        workers.stop(*workers.alive)
        broker.stop()
        for folder in folders:
            add_deletions(folder, a_day // PARTITIONS, ORDERS_A_DAY // PARTITIONS)
        broker.start()
        print(
            f"Reading a day's {a_day:,} markers and {ORDERS_A_DAY:,} tombstones: {takeover_s(workers, 1):.2f} s",
            flush=True,
        )
        workers.settle(2)
        asyncio.run(load.play(load_s))
        print(f"With those behind the checkpoint's offset: {takeover_s(workers, times):.2f} s")


if __name__ == "__main__":
    run_script(main)
