"""One traffic model for each region: its shards send their legs to its first partition, which learns the models."""

import math
from collections.abc import Iterable

from msgspec.structs import replace

from hailgrid.errors import InputError
from hailgrid.grid import Grid
from hailgrid.learning import Learner, Leg, open_weekly
from hailgrid.learning.learner import LEARN_EVERY_S
from hailgrid.owners.protocol.messages import Legs, NewTraffic
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.sizes import DRIVERS_PER_MESSAGE
from hailgrid.owners.protocol.state import TRAFFIC_KEY, KnownTraffic, State
from hailgrid.owners.shard.roster import Roster
from hailgrid.owners.zone.zone import Zone
from hailgrid.shared_files import recorded_content
from hailgrid.travel.traffic import InTraffic, Traffic, ways_of

SEND_EVERY_S = 10.0
LEGS_AT_ONCE = 2000
DRIVERS_AT_ONCE = 200
"""The most legs that are learnt from, and plans that are timed again, between two batches of input."""

_CLOCKS_CHANGE_S = 900.0
"""Every time zone's hours begin at a multiple of this."""


def is_of_region(traffic: Traffic, grid: Grid, number: int) -> bool:
    """Whether a model was learnt in a region. One from a release that had one for all is of the city at its centre."""
    if traffic.region is None:
        return grid.region_at(traffic.lat, traffic.lon) == number
    return traffic.region == number


class TrafficKeeper:
    """A partition's part in learning traffic, and in changing to each new model.

    It sets no timer, since nothing depends on a model while no input comes: call `catch_up` before each batch
    once `due_at` has come. Raises InputError if the settings name a traffic file that cannot be used.
    """

    def __init__(self, context: Context, zone: Zone, roster: Roster) -> None:
        self._context, self._zone, self._roster = context, zone, roster
        self._weekly = None
        if (path := context.settings.traffic_file) is not None:
            if not context.learns:
                raise InputError("a traffic file needs great circles or roads, not a Travel of your own")
            self._weekly = open_weekly(path, recorded_content(context.settings, "traffic"))
            self._weekly.travel(context.free_travel)
        self.due_at = -math.inf if context.learns and context.index < context.grid.zones else math.inf
        self._number = context.grid.region_number(context.index)
        self._region = self._number if len(context.grid.regions) > 1 else None
        """What this region's models say that they are of."""
        self._last_made = 0
        self._learner: Learner | None = None
        self._unlearnt: list[Leg] = []
        self._learnt_at = self._next_hour_at = -math.inf
        self._stale_drivers: list[str] = []

    @property
    def learnt(self) -> Traffic | None:
        """The region's model, if it has one and this partition is its learner."""
        context = self._context
        is_learner = context.index == context.region.start
        return replace(context.traffic, region=self._region) if is_learner and context.traffic else None

    def restore(self, states: Iterable[State], now: float) -> None:
        """Take back the stored model, before anything is timed. One that the settings cannot use is deleted."""
        for state in states:
            if isinstance(state, KnownTraffic):
                if self._fits(state.traffic):
                    self._adopt(state.traffic, now)
                else:
                    self._context.output.changed[TRAFFIC_KEY] = None

    def snapshot(self, partition: int) -> None:
        """Send a restored partition the model, if this one is its learner."""
        context = self._context
        if context.index == context.region.start and context.traffic and partition in context.region[1:]:
            context.send(partition, NewTraffic(context.traffic))

    def catch_up(self, now: float) -> None:
        """Send the shard's legs to the learner, and time some more of its plans by the latest model."""
        seen, stale = self._roster.plans.legs.seen, self._stale_drivers
        new_hour = self._weekly is not None and now >= self._next_hour_at
        if seen or new_hour or self._learner:
            self._context.send(self._context.region.start, Legs(seen[:DRIVERS_PER_MESSAGE]))
            del seen[:DRIVERS_PER_MESSAGE]
        if self._weekly:
            self._next_hour_at = (now // _CLOCKS_CHANGE_S + 1) * _CLOCKS_CHANGE_S
        for driver_id in stale[-DRIVERS_AT_ONCE:]:
            self._roster.retime(driver_id, now)
        del stale[-DRIVERS_AT_ONCE:]
        self.due_at = now if seen or stale else now + SEND_EVERY_S
        if self._weekly:
            self.due_at = min(self.due_at, self._next_hour_at)

    def on_legs(self, message: Legs, now: float) -> None:
        context = self._context
        if not context.learns:  # They were sent under other settings.
            return
        learner = self._learner or self._new_learner(now)
        for leg in message.legs:
            if context.grid.region_at(leg.lat_a, leg.lon_a) == self._number:
                self._unlearnt.append(leg)
            else:
                context.ignore("leg_in_other_region")
        if self._weekly and (usual := self._weekly.at(now)) is not learner.beneath:
            learner.beneath, self._learnt_at = usual, -math.inf
        if now < self._learnt_at + LEARN_EVERY_S and len(self._unlearnt) < LEGS_AT_ONCE:
            return
        doubted = learner.learn(self._unlearnt, now)
        context.output.counts["traffic", "legs"] += len(self._unlearnt) - doubted.total()
        context.output.counts.update({("ignored", reason): count for reason, count in doubted.items()})
        self._unlearnt, self._learnt_at = [], now
        if revised := learner.revise(now):
            traffic = replace(revised, version=self._next_version(), region=self._region)
            context.output.traffic.append(traffic)
            context.output.counts["traffic", "models"] += 1
            for partition in context.region:
                context.send(partition, NewTraffic(traffic))

    def on_new_traffic(self, message: NewTraffic, now: float) -> None:
        context, traffic = self._context, message.traffic
        if self._fits(traffic) and traffic.version > (context.traffic_version or 0):
            # While workers are being replaced, an older one sends its model to every region. The highest version
            # stands, so that a region's partitions agree, and its learner then goes on from there.
            if traffic.region != self._region:
                self._learner = None
            self._adopt(traffic, now)
            context.output.changed[TRAFFIC_KEY] = KnownTraffic(traffic)
            self._stale_drivers, self.due_at = list(self._roster.records), now

    def _next_version(self) -> int:
        """The regions take the numbers in turn, so a version alone names a model."""
        last = max(self._last_made, self._context.traffic_version or 0)
        self._last_made = last + 1 + (self._number - last) % len(self._context.grid.regions)
        return self._last_made

    def _fits(self, traffic: Traffic) -> bool:
        ways = ways_of(self._context.free_travel)
        return self._context.learns and ways is not None and ways[0] == traffic.ways

    def _adopt(self, traffic: Traffic, now: float) -> None:
        context = self._context
        context.travel = InTraffic(context.free_travel, traffic, self._weekly.at if self._weekly else None)
        context.traffic, context.traffic_version, context.stops = traffic, traffic.version, traffic.stops
        self._roster.broadcast.widen()
        self._zone.change_travel(now)

    def _new_learner(self, now: float) -> Learner:
        context = self._context
        usual = self._weekly.at(now) if self._weekly else None
        self._learner = Learner(context.free_travel, context.settings.stop_time_s, usual)
        if context.traffic and is_of_region(context.traffic, context.grid, self._number):
            self._learner.resume(context.traffic)
        elif context.traffic:
            self._learner.supersede(context.traffic)
        return self._learner
