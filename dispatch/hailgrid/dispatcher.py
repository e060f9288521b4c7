"""Every partition in one process, with messages that take no time."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from hailgrid.candidates.commons import Commons
from hailgrid.grid import Grid
from hailgrid.grid.choice import grid_for, least_zones
from hailgrid.model import (
    Advice,
    DriverEvent,
    Event,
    FleetRecord,
    Message,
    OrderEvent,
    OrderRecord,
    Position,
    Trip,
)
from hailgrid.owners import Partition, owner_of
from hailgrid.owners.protocol.routing import shard_of
from hailgrid.policies import PolicyFactory
from hailgrid.settings import Settings
from hailgrid.travel import Travel, open_travel
from hailgrid.travel.traffic import Traffic


@dataclass(slots=True)
class Step:
    """What one instant gave: what the assignments, advice, dead-letter, trips and fleet topics would carry."""

    records: list[OrderRecord] = field(default_factory=list)
    advice: list[Advice] = field(default_factory=list)
    dead: list[tuple[Event, str]] = field(default_factory=list)
    trips: list[Trip] = field(default_factory=list)
    traffic: list[Traffic] = field(default_factory=list)
    """New traffic models."""
    drivers: list[FleetRecord] = field(default_factory=list)
    """The records of the drivers that changed, in order, as the fleet topic has them."""
    forgotten: list[str] = field(default_factory=list)
    """The ids of the drivers that were forgotten, for which that topic has a tombstone."""


class Dispatcher:
    """The whole dispatcher without Kafka. Call `step` at each event's time, and at each `next_timer`.

    If you read neither `Step.trips` nor `Step.drivers`, `tells=False` leaves them empty and saves some time.
    """

    def __init__(
        self,
        settings: Settings,
        grid: Grid | None = None,
        travel: Travel | None = None,
        *,
        policy: PolicyFactory | None = None,
        tells: bool = True,
    ) -> None:
        self.grid = grid or grid_for(settings, least_zones(settings))
        self.travel = travel or open_travel(settings)
        commons = Commons()
        self.partitions = [
            Partition(zone, self.grid, settings, self.travel, policy=policy, tells=tells, commons=commons)
            for zone in range(self.grid.zones)
        ]
        self.counts: Counter[tuple[str, str]] = Counter()
        """The partitions' counts, and under ("messages", "sent") what passed between them."""

    def step(self, events: Iterable[OrderEvent | DriverEvent], now: float) -> Step:
        """Take in one instant's events in the order given, then fire the timers and decide."""
        step = Step()
        inboxes: dict[int, list[Message]] = defaultdict(list)
        if self.grid.zones == 1:
            inboxes[0] = list(events)
        else:
            grid, zones = self.grid, self.grid.zones
            for event in events:
                owner = shard_of(event.driver_id, zones) if type(event) is Position else owner_of(event, grid)
                inboxes[owner].append(event)
        unsettled = set(range(len(self.partitions)))  # Those that may have a timer due.

        while True:
            while inboxes:
                unsettled.update(inboxes)
                delivering, inboxes = inboxes, defaultdict(list)
                for index, inbox in delivering.items():
                    self.partitions[index].receive(inbox, now)
                    self._collect(self.partitions[index], step, inboxes)
            due = [index for index in sorted(unsettled) if self.partitions[index].next_timer() <= now]
            if not due:
                return step
            unsettled = set(due)
            for index in due:
                self.partitions[index].advance(now)
                self._collect(self.partitions[index], step, inboxes)

    def next_timer(self) -> float:
        """When `step` must be called even if no event has come; infinity if never."""
        return min(partition.next_timer() for partition in self.partitions)

    def _collect(self, partition: Partition, step: Step, inboxes: dict[int, list[Message]]) -> None:
        output = partition.take()
        step.records += output.records
        step.advice += output.advice
        step.trips += output.trips
        step.dead += output.dead
        step.traffic += output.traffic
        for driver_id, driver in output.drivers.items():
            if driver is None:
                step.forgotten.append(driver_id)
            else:
                step.drivers.append(driver)
        if output.counts:
            self.counts.update(output.counts)
        if output.messages:
            self.counts["messages", "sent"] += len(output.messages)
            for index, message in output.messages:
                inboxes[index].append(message)
