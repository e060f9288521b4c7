"""Keeps the zones' copies of a shard's drivers up to date."""

import math
from collections import Counter
from itertools import compress

from msgspec.structs import replace

from hailgrid.kernel import jitable
from hailgrid.model import Driver
from hailgrid.model.driver import RankEntry
from hailgrid.owners.protocol.messages import DriverCopy, DriverGone, Freed, IdlePositions
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.routing import copy_reach_m, shard_in
from hailgrid.owners.protocol.sizes import DRIVERS_PER_MESSAGE
from hailgrid.owners.protocol.state import DriverRecord
from hailgrid.travel.sphere import point_ahead

_MOVED_DEGREES, _TURNED_DEGREES = 1e-4, 2e-5
"""An idle driver's copies follow it once it has moved about ten metres, or on streets as far as the opposite lane."""

_SQUARES = 500.0
"""An idle car's zones are worked out anew when it enters another square, of which a degree has this many."""

_SQUARE_M = 315.0
"""The longest diagonal of a square. Copies go this much further."""

AHEAD_M = 100.0
"""With no roads to go by, an idle car is taken to drive this far ahead before it can turn."""

_SHARED_FROM = 0.3
"""A zone that holds this share of the cars that moved is sent the message with all of them."""


def least_move(record: DriverRecord) -> float:
    """How far an idle car must move for its copies to follow, in degrees north and east together."""
    return _TURNED_DEGREES if record.track else _MOVED_DEGREES


@jitable
def square_of(lat: float, lon: float) -> tuple[int, int]:
    """The square within which an idle car keeps its zones."""
    return math.floor(lat * _SQUARES), math.floor(lon * _SQUARES)


class Broadcast:
    """Sends each driver to the zones that could use it, and only what changed."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._reach_m = self._needed_m()
        self.moved: dict[str, DriverRecord] = {}
        """Whoever moves an idle driver puts it here, by id. The zones hear at the next `flush`."""
        self.leaving: dict[str, tuple[int, Freed | None]] = {}
        """The free drivers that belong to another region's shard, each with that shard and how it was `freed`."""
        self._has_regions = len(context.grid.regions) > 1

    def widen(self) -> None:
        """Send copies further, if cars may now be faster. Some room is added, since each new reach costs."""
        if (reach_m := self._needed_m()) > self._reach_m:
            self._reach_m = 1.1 * reach_m

    def publish(self, record: DriverRecord, freed: Freed | None = None) -> None:
        """Send a driver's copy to its zones, and take it from those that it has left."""
        context, driver = self._context, record.driver
        zones = self.zones_for(driver)
        if self._has_regions and self._must_leave(driver, zones, freed):
            zones = ()
        if zones != record.zones:
            gone = DriverGone(driver.driver_id)
            for zone in record.zones:
                if zone not in zones:
                    context.send(zone, gone)
            record.zones = zones
        if zones:
            copy = DriverCopy(_as_shown(record), None if driver.plan else freed)
            for zone in zones:
                context.send(zone, copy)
        if driver.lat == record.lat and driver.lon == record.lon:  # No newer position waits.
            self.moved.pop(driver.driver_id, None)

    def correct(self, zone: int, driver_id: str, record: DriverRecord | None) -> None:
        """Replace one zone's copy, which has proved stale."""
        if not self._speaks_for(driver_id, zone):
            return
        held = record is not None and zone in record.zones
        self._context.send(zone, DriverCopy(_as_shown(record)) if record and held else DriverGone(driver_id))

    def flush(self) -> None:
        """Send each zone its positions in few messages, and whole copies only where a border was crossed."""
        if not self.moved:
            return
        context, moved, stayed = self._context, self.moved.copy(), IdlePositions([], [], [])
        self.moved.clear()
        changed, covers = context.output.changed, context.travel.covers
        has_borders, holders = context.grid.zones > 1, []
        for driver_id, record in moved.items():
            old, lat, lon = record.driver, record.lat, record.lon
            record.driver = replace(old, lat=lat, lon=lon)
            may_have_crossed = has_borders and square_of(lat, lon) != square_of(old.lat, old.lon)
            in_doubt = may_have_crossed or not (record.zones and covers(lat, lon))
            if in_doubt and self.zones_for(record.driver) != record.zones:
                self.publish(record)
                context.save_driver(record)
            else:
                changed["driver", driver_id] = record
                holders.append(record.zones)
                if record.bearing is not None:
                    lat, lon = point_ahead(lat, lon, record.bearing, AHEAD_M)
                stayed.driver_ids.append(driver_id)
                stayed.lats.append(lat)
                stayed.lons.append(lon)
        self.send_positions(stayed, holders)

    def send_positions(self, stayed: IdlePositions, holders: list[tuple[int, ...]]) -> None:
        """Send each position to its `holders`, the zones with a copy of that driver."""
        if len(holders) > DRIVERS_PER_MESSAGE:
            for first in range(0, len(holders), DRIVERS_PER_MESSAGE):
                part = slice(first, first + DRIVERS_PER_MESSAGE)
                self.send_positions(
                    IdlePositions(stayed.driver_ids[part], stayed.lats[part], stayed.lons[part]),
                    holders[part],
                )
            return
        counts: dict[int, int] = {}
        for zones, count in Counter(holders).items():
            for zone in zones:
                counts[zone] = counts.get(zone, 0) + count
        for zone, count in counts.items():
            # A zone that holds many of them skips strangers faster than they could be picked out.
            positions = stayed
            if count < _SHARED_FROM * len(holders):
                held = [zone in zones for zones in holders]
                ids, lats, lons = stayed.driver_ids, stayed.lats, stayed.lons
                positions = IdlePositions(
                    [*compress(ids, held)], [*compress(lats, held)], [*compress(lons, held)]
                )
            self._context.send(zone, positions)

    def zones_for(self, driver: Driver) -> tuple[int, ...]:
        """The zones that should hold a copy."""
        context = self._context
        if not driver.usable or (
            driver.plan and not (context.traits.takes_busy_drivers or context.settings.reposition)
        ):
            return ()
        within = context.grid.zones_within
        if not driver.plan:
            covered = context.is_on_roads(driver.lat, driver.lon)
            zones = within(driver.lat, driver.lon, self._reach_m) if covered else ()
            return self._with_counter(zones, driver.rank_entry) if driver.rank_entry and zones else zones
        if not context.traits.pooling or context.grid.zones == 1:
            zones = within(driver.plan[-1].lat, driver.plan[-1].lon, self._reach_m)
        else:
            points = [(driver.lat, driver.lon), *((stop.lat, stop.lon) for stop in driver.plan)]
            zones = tuple(sorted({zone for lat, lon in points for zone in within(lat, lon, self._reach_m)}))
        if self._has_regions:
            return tuple(zone for zone in zones if self._speaks_for(driver.driver_id, zone))
        return zones

    def _with_counter(self, zones: tuple[int, ...], entry: RankEntry) -> tuple[int, ...]:
        """The zone that counts a rank's queue needs all its cars, however large the rank or short the reach."""
        grid, rank = self._context.grid, self._context.areas.by_name.get(entry.rank)
        counter = grid.zone_of(rank.lat, rank.lon) if rank else zones[0]
        return tuple(sorted({*zones, counter})) if counter in grid.region_of(zones[0]) else zones

    def _speaks_for(self, driver_id: str, zone: int) -> bool:
        """A zone hears of a driver from one shard alone, so that no news can overtake older."""
        return shard_in(self._context.grid.region_of(zone), driver_id) == self._context.index

    def _must_leave(self, driver: Driver, zones: tuple[int, ...], freed: Freed | None) -> bool:
        """Note in `leaving` whether a driver's zones are another shard's to tell. Only a free driver's can be."""
        _, freed_before = self.leaving.pop(driver.driver_id, (None, None))
        if not zones or self._speaks_for(driver.driver_id, zones[0]):
            return False
        shard = shard_in(self._context.grid.region_of(zones[0]), driver.driver_id)
        self.leaving[driver.driver_id] = shard, freed_before if freed is None else freed
        return True

    def _needed_m(self) -> float:
        return copy_reach_m(self._context.settings, self._context.travel) + _SQUARE_M


def _as_shown(record: DriverRecord) -> Driver:
    """A driver as zones see it. An idle one with a bearing and no roads is shown where it can first turn."""
    driver = record.driver
    if record.bearing is None or driver.plan:
        return driver
    lat, lon = point_ahead(driver.lat, driver.lon, record.bearing, AHEAD_M)
    return replace(driver, lat=lat, lon=lon)
