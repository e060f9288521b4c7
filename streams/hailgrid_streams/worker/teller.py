"""Writing the live fleet's trips and fleet records, so that a reader who starts late still learns everything.

- While a topic cannot be written, the latest record of each order and driver is *withheld* in the changelog.
- When a topic is back or new, and every `RETELL_S`, the partition *retells*: the owners say again how their open
  orders and their drivers stand. Of what was withheld, only the endings are written. The rest may be out of date,
  since the order or the driver may have passed to another partition, which retells it.
"""

from collections import OrderedDict

from hailgrid.model import FleetRecord, Trip
from hailgrid.owners import Output, Partition
from hailgrid_streams.topics.layout import OPTIONAL
from hailgrid_streams.wire.changelog import WITHHELD, read_withheld, withheld_key
from hailgrid_streams.wire.formats import RETELL_S, Told, Withheld, encode
from hailgrid_streams.worker.outbox import Outbox

MAX_WITHHELD = 20_000
"""How many orders a partition withholds, and how many drivers. Past that it drops those that changed longest ago."""


class Teller:
    """The live fleet's records from one partition. `told` comes from its checkpoint, and goes back there."""

    def __init__(self, index: int, outbox: Outbox, told: Told | None) -> None:
        self._index, self._outbox, self._store = index, outbox, outbox.stores[index]
        if told is None:  # A new partition has nothing to repeat. One of an earlier release has everything.
            told = Told() if self._store.of_run(None) else Told(outbox.clock(), dict(outbox.writable))
        self.told = told
        self._withheld = {kind: OrderedDict[str, None]() for kind in OPTIONAL}
        """The keys, the oldest first."""
        for each in sorted(map(read_withheld, self._store.of_run(WITHHELD).values()), key=lambda w: w.time):
            self._withheld[each.kind][each.key] = None

    def tell(self, output: Output) -> None:
        """Write an output's records, or withhold them."""
        for trip in output.trips:
            self._tell("trips", trip.order_id, trip)
        for driver_id, record in output.drivers.items():
            self._tell("fleet", driver_id, record)

    def is_due(self, now: float) -> bool:
        """Whether to `retell`."""
        return self.told.topics != self._outbox.writable or abs(now - self.told.time) >= RETELL_S

    def retell(self, partition: Partition, now: float) -> None:
        """Bring both topics up to date. One that has had every record needs no order that is still young."""
        outbox, before = self._outbox, self.told.topics
        self.told = Told(outbox.clock(), dict(outbox.writable))
        outbox.speakers.add(self._index)
        outbox.commit_within(0.0)
        for kind, keys in self._withheld.items():
            for key in list(keys):
                record = read_withheld(self._store.get(withheld_key(kind, key))).record
                if isinstance(record, FleetRecord) or (record and record.is_open):
                    self._release(kind, key)
                elif kind in outbox.writable:
                    self._tell(kind, key, record)
        partition.retell(now)
        output = partition.take()
        if "trips" in outbox.writable and before.get("trips") == outbox.writable["trips"]:
            output.trips = [trip for trip in output.trips if (trip.ordered_at or 0.0) < now - RETELL_S]
        self.tell(output)

    def _tell(self, kind: str, key: str, record: Trip | FleetRecord | None) -> None:
        outbox, keys = self._outbox, self._withheld[kind]
        if key in keys:
            self._release(kind, key)
        if outbox.tell(kind, key, record):
            return
        if kind in self.told.topics:
            self.told.topics[kind] = None  # So that it retells even if the topic is back at once.
        keys[key] = None
        outbox.store(
            self._index, (withheld_key(kind, key), encode(Withheld(kind, key, outbox.clock(), record)))
        )
        if len(keys) > MAX_WITHHELD:
            self._release(kind, next(iter(keys)))
            outbox.counts["withheld_dropped", kind] += 1

    def _release(self, kind: str, key: str) -> None:
        del self._withheld[kind][key]
        self._outbox.store(self._index, (withheld_key(kind, key), None))
