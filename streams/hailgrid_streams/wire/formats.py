"""The records of every topic but the public events, which are in `hailgrid.model`."""

from typing import Annotated, Any, Generic, TypeVar

import msgspec
from msgspec import Meta, Struct

from hailgrid.errors import HailgridError
from hailgrid.grid import GridSpec
from hailgrid.model import Advice, DriverEvent, Event, FleetRecord, OrderEvent, OrderRecord, Trip
from hailgrid.owners import InternalMessage
from hailgrid.settings import Settings, as_stored
from hailgrid.travel.traffic import Traffic

VERSION = 1
"""Of the public events, and of every record that does not give another."""
STATE_VERSION = 2
"""Of the changelog and of the messages between partitions. Version 1 is read too."""

RETELL_S = 3600.0
"""Each partition repeats its drivers this often, and the open orders that are older than this."""

_Value = TypeVar("_Value")

encode = msgspec.msgpack.Encoder().encode


class Record(Struct, tag_field="type", kw_only=True):
    """A value that always states its format's version."""

    v: int = VERSION


class _StateRecord(Record, kw_only=True):
    v: int = STATE_VERSION


class Proposed(Struct):
    """Settings that the workers are asked to load, but not yet to run."""

    id: str
    settings: Settings


class Prepared(Struct):
    """A worker's answer to `Proposed`: the settings as it has loaded them, or why it cannot, or neither yet."""

    proposal: str
    settings: Settings | None = None
    error: str | None = None


class Cluster(Record, tag="cluster"):
    """Control topic: what all workers share. The last record stands.

    `epoch` rises whenever the grid or the settings change. While `paused_s` is set no worker runs a
    partition; after that long they resume by themselves.
    """

    epoch: int
    grid: GridSpec
    settings: Settings
    first_grid: GridSpec
    output_partitions: int
    """Of the topics that workers publish to. It never changes, so that an order's records stay together."""
    paused_s: float | None = None
    proposed: Proposed | None = None
    superseded: dict[str, list[Any]] = {}
    """The values of each setting that `hailgrid set` has replaced. A worker's flag with such a value is ignored."""

    @property
    def stage(self) -> tuple[int, float | None]:
        """What a worker must stop or restore for, if it changes."""
        return self.epoch, self.paused_s


class WriterClaim(Record, tag="claim"):
    """Claims topic, keyed by a writer's name: the partitions that it commits for. Deleted once it is fenced."""

    partitions: list[int]


class Stride(Struct):
    """Several steps of a replay that a worker plays together, once the partition has had these counts in all."""

    times: Annotated[list[float], Meta(min_length=1, max_length=1000)]
    ticks: int
    messages: int
    followed: bool
    """Whether another comes at once, so that the answers to other workers can wait for its transaction."""


class Tick(Event, tag="tick"):
    """Input topics: a replay's clock. It runs on at `speedup`, or with none it stands, and waits for `decide`.

    One that is `held` waits, with the events behind it, for the tick that closes its `stride`.
    """

    time: float
    speedup: float = 0.0
    decide: bool = False
    held: bool = False
    stride: Stride | None = None


class Packet(_StateRecord, tag="packet"):
    """Internal topic: one partition's messages to another, and its clock."""

    source: int
    run: str | None
    time: float
    decide: bool
    messages: list[InternalMessage | OrderEvent | DriverEvent]


class Watermark(_StateRecord, tag="watermark"):
    """Internal topic: these partitions have forwarded all that was on their drivers topic by `time`.

    In a grid of several regions, they have also forwarded what any partition's had by `passed_on`, and sent to them.
    """

    partitions: list[int]
    time: float
    passed_on: float = 0.0


class RunStart(Record, tag="run_start"):
    """Internal topic: a replay begins. It repeats this on the status topic every two seconds."""

    run: str
    grid: GridSpec
    settings: Settings
    time: float


class RunEnd(Record, tag="run_end"):
    """Internal and status topics: a replay is over, and its state can go."""

    run: str


class TrafficReport(Record, tag="traffic"):
    """Status topic: a traffic model that the live fleet or a replay uses. The latest is repeated now and then."""

    run: str | None
    traffic: Traffic


class RunCounts(Struct):
    """One partition's clock and counts in a replay. A message counts as sent as soon as it is queued."""

    time: float
    sent: list[int]
    received: list[int]
    ticks: int = 0
    outputs: int = 0
    """Records of the assignments, advice and dead-letter topics."""
    dispatch_seconds: float = 0.0
    counts: dict[str, dict[str, int]] = {}
    trips: int = 0
    """Records for the trips topic. They are not written where that topic cannot be."""


class Progress(Struct):
    """How far one partition has come in a replay, or why it cannot take part."""

    run: str
    partition: int
    tally: RunCounts | None
    next_timer: float
    live_orders: int
    error: str | None = None


class ProgressReport(Record, tag="report"):
    """Progress topic: what has changed in one worker."""

    progress: list[Progress]


class WorkerStatus(Record, tag="worker"):
    """Status topic: every worker, every second. `lag` counts the records that each partition has yet to read."""

    worker: str
    pid: int
    time: float
    ready: bool
    epoch: int
    partitions: list[int]
    lag: list[int]
    events: int
    cpu_seconds: float
    runs: list[str]
    prepared: Prepared | None = None
    surges: list[tuple[int, int, float]] = []
    """For quotes: a zone, a cell of `pricing.surge_cell` and its multiplier, wherever that is above 1."""


class Told(Struct):
    """When a partition last repeated its open orders and its drivers, and to which of the trips and fleet topics.

    `topics` has their ids by kind. The records for one that it lacks are `Withheld`. So are some for one that is None.
    """

    time: float = 0.0
    topics: dict[str, str | None] = {}


class Withheld(Record, tag="marks"):
    """Changelog: an order's or a driver's latest record, while its topic cannot be written. None is a tombstone.

    It has the tag of a stored fact, so that the last release can pass over it while workers are being replaced.
    """

    kind: str
    key: str
    time: float
    record: Trip | FleetRecord | None


class Checkpoint(_StateRecord, tag="checkpoint"):
    """Changelog: the next offset of each input topic, in the order of `Topics.inputs`, and the replays' counts."""

    offsets: list[int]
    runs: dict[str, RunCounts] = {}
    taken: tuple[int, int, int] = (0, 0, 0)
    """How many items of the records at those offsets have been taken in already."""
    restore_from: int = 0
    """No fact that still holds lies before this offset of the changelog."""
    read_at: float = 0.0
    """All input from before this time has been taken in. 0 if that is not known."""
    told: Told | None = None
    """None if an earlier release wrote it."""


class DeadLetter(Record, tag="dead_letter"):
    """Dead-letter topic: what could not be used, where it came from, and why."""

    cause: str
    """Why it could not be used."""
    detail: str
    """A sentence that says more, such as the name of the field at fault."""
    topic: str
    """The topic that it was read from. That is the internal topic if a worker had forwarded it."""
    partition: int
    """The partition that it was read from."""
    offset: int
    """The offset of its record, or -1 if it was refused later than it was read."""
    time: float
    """When it was refused."""
    value: bytes
    """Up to 2,048 bytes of it, without the fields that Hailgrid does not know."""
    index: int | None = None
    """Its place in the record's array of events."""
    order_id: str | None = None
    """The order's id, if that could be read."""
    driver_id: str | None = None
    """The driver's id, if that could be read."""
    run: str | None = None


class Decoder(Generic[_Value]):
    """Decodes what Hailgrid itself wrote, and refuses a version that it does not know."""

    def __init__(self, kind: Any, name: str) -> None:
        self._decode, self._name = msgspec.msgpack.Decoder(kind).decode, name

    def __call__(self, value: bytes | None) -> _Value:
        try:
            record = self._decode(value or b"")
        except (ValueError, RecursionError) as error:
            raise HailgridError(f"{self._name} cannot be read: {error}") from None
        newest = STATE_VERSION if isinstance(record, _StateRecord) else VERSION
        if not VERSION <= getattr(record, "v", VERSION) <= newest:
            raise HailgridError(f"{self._name} has format version {record.v}, which needs a newer Hailgrid")
        if isinstance(record, Cluster | RunStart):
            record.settings = as_stored(record.settings, msgspec.msgpack.decode(value or b"")["settings"])
        return record  # type: ignore[no-any-return]


Status = WorkerStatus | RunStart | RunEnd | TrafficReport

read_control: Decoder[Cluster] = Decoder(Cluster, "a control record")
read_claim: Decoder[WriterClaim] = Decoder(WriterClaim, "a claim")
read_internal: Decoder[Packet | Watermark | RunStart | RunEnd] = Decoder(
    Packet | Watermark | RunStart | RunEnd, "an internal record"
)
read_status: Decoder[Status] = Decoder(Status, "a status")
read_report: Decoder[ProgressReport] = Decoder(ProgressReport, "a progress report")
read_output: Decoder[OrderRecord | Advice] = Decoder(OrderRecord | Advice, "an assignment or advice")
read_trip: Decoder[Trip] = Decoder(Trip, "a trip")
read_driver: Decoder[FleetRecord] = Decoder(FleetRecord, "a fleet record")
read_dead_letter: Decoder[DeadLetter] = Decoder(DeadLetter, "a dead letter")
