"""A zone's view of the queues at ranks, and the orders that it gives to their cars."""

import math
from bisect import insort
from collections.abc import Collection, Iterable
from functools import lru_cache
from heapq import merge
from itertools import groupby, product
from typing import NamedTuple

from msgspec.structs import replace

from hailgrid.candidates import Candidates
from hailgrid.model import Driver
from hailgrid.model.driver import RankEntry
from hailgrid.owners.protocol.messages import GRACE_S, IdlePositions, PlaceInLine
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.zone.holds import Holds
from hailgrid.owners.zone.orders import OrderBook
from hailgrid.owners.zone.priorities import precedence
from hailgrid.owners.zone.proposer import Proposer
from hailgrid.schedule import TOLERANCE_S, broken_promise, locate, stops_of, timed

_Line = list[tuple[float, str]]
"""A queue: each car's time of entry and id, in order."""


class _Turn(NamedTuple):
    """A queued car that may take an order, and how soon it would be at the pickup."""

    reach_s: float
    driver: Driver


class Ranks:
    """Keeps the queued cars from the policy, in `Candidates.at_ranks`, and gives them orders in their turn.

    Every zone in reach of a rank orders its copies alike. If two propose to the first car, its shard refuses the
    later, and that zone goes on to the next. The zone that holds a rank's own point also counts the places.
    """

    def __init__(
        self, context: Context, candidates: Candidates, holds: Holds, orders: OrderBook, proposer: Proposer
    ) -> None:
        self._context, self._candidates, self._orders, self._proposer = context, candidates, orders, proposer
        self._cars, self._named, self._avoids = candidates.at_ranks, holds.of["named"], holds.of["avoids"]
        self._lines: dict[str, _Line] = {}
        self._serving = lru_cache(1 << 12)(self._find_serving)
        self._has_changed = False
        self._spoken_for: set[str] = set()
        """The cars that were passed over because a proposal or a move names them."""
        self._unsuited: set[int] = set()
        """The slots of the orders that none of the cars may take, as those now stand."""
        self._counted: dict[str, dict[str, tuple[float, int]]] = {
            rank.name: {}
            for rank in context.areas.ranks
            if context.grid.zone_of(rank.lat, rank.lon) == context.index
        }
        """For each rank that this zone counts, the time of entry and the place that each car was last told."""
        self.uncounted: set[str] = set()
        """Those of them whose queues have changed since."""

    @property
    def has_news(self) -> bool:
        """Whether a queued car may now be able to take an order that it could not."""
        return self._has_changed or any(driver_id not in self._named for driver_id in self._spoken_for)

    def put(self, driver_id: str, driver: Driver | None) -> bool:
        """Take in a driver's new copy, or the lack of one. Says whether the driver queues."""
        old = self._cars.pop(driver_id, None)
        was, entry = old and old.rank_entry, driver and driver.rank_entry
        if was != entry:
            if was:
                self._line_of(was).remove((was.since, driver_id))
            if entry:
                insort(self._line_of(entry), (entry.since, driver_id))
        if driver and entry:
            self._cars[driver_id], self._has_changed = driver, True
        return bool(entry)

    def move(self, positions: IdlePositions) -> None:
        """Take in the new positions of those that queue."""
        cars = self._cars
        if not cars.keys().isdisjoint(positions.driver_ids):
            self._has_changed = True
            for driver_id, lat, lon in zip(positions.driver_ids, positions.lats, positions.lons, strict=True):
                if driver_id in cars:
                    cars[driver_id] = replace(cars[driver_id], lat=lat, lon=lon)

    def count(self) -> None:
        """Tell each car whose place has changed, by way of its shard."""
        for rank in sorted(self.uncounted):
            told = self._counted[rank]
            places = {driver_id: (since, n) for n, (since, driver_id) in enumerate(self._lines[rank], 1)}
            for driver_id, (since, place) in places.items():
                if told.get(driver_id) != (since, place):
                    self._context.send_to_shard(
                        driver_id, PlaceInLine(driver_id, RankEntry(rank, since), place)
                    )
            self._counted[rank] = places
        self.uncounted.clear()

    def serve(self, trigger: float, now: float, *, strays: bool) -> None:
        """Give queued cars to the orders that their ranks serve, and to any `strays`: those with no other car."""
        candidates = self._candidates
        if self.has_news:
            self._has_changed = False
            self._unsuited.clear()
            self._spoken_for.clear()
        self._unsuited.difference_update(candidates.new_orders)
        slots = [*candidates.orders.keys() - candidates.guests - self._unsuited] if self._cars else []
        if not slots:
            return
        slots.sort(key=lambda slot: precedence(candidates.orders[slot]))
        others_s = dict(zip(slots, candidates.soonest_pickups(slots, now), strict=True))
        tiers = [[*tier] for _, tier in groupby(slots, lambda slot: candidates.orders[slot].priority)]
        for tier, choose in product(tiers, (self._first_in_line, self._nearest_head)[: 1 + strays]):
            for slot in tier:
                if slot in candidates.orders and (turn := choose(slot, others_s[slot], now)):
                    self._orders.note_nearest(
                        candidates.orders[slot].order_id, min(turn.reach_s, others_s[slot])
                    )
                    self._proposer.give_turn(turn.driver, slot, trigger, now)

    def _first_in_line(self, slot: int, others_s: float, now: float) -> _Turn | None:
        """The car for an order that some ranks serve. It is not one that alone would make a booking late."""
        order = self._candidates.orders[slot]
        within_s = max(order.ready_at + GRACE_S - now, others_s) if order.is_booking else math.inf
        for ranks in self._serving(order.pickup_lat, order.pickup_lon):
            line = merge(*(self._lines.get(rank, ()) for rank in ranks))
            if turn := self._first_of(line, slot, self._barred(slot)[0], within_s, now):
                return turn
        return None

    def _nearest_head(self, slot: int, others_s: float, now: float) -> _Turn | None:
        """The car for an order that no other can reach in time: the nearest of those that are first in line."""
        order = self._candidates.orders[slot]
        barred, lost_it = self._barred(slot)
        if not lost_it.issubset(self._candidates.barred.get(slot, ())):
            others_s = math.inf  # The policy has only the drivers that lost it.
        enough_s = order.ready_at + GRACE_S - now if order.is_booking else self._context.settings.max_pickup_s
        if others_s <= enough_s + TOLERANCE_S:
            return None
        for bars in (barred, barred - lost_it) if lost_it and others_s == math.inf else (barred,):
            turns = [self._first_of(line, slot, bars, others_s, now) for line in self._lines.values()]
            if turn := min(filter(None, turns), key=lambda t: (t.reach_s, t.driver.driver_id), default=None):
                return turn
        if others_s == math.inf:
            self._unsuited.add(slot)
        return None

    def _barred(self, slot: int) -> tuple[set[str], set[str]]:
        """The drivers that an order is kept from, and those of them that it may have if there is no other."""
        order_id, barred = self._candidates.orders[slot].order_id, set(self._candidates.barred.get(slot, ()))
        if (entry := self._orders.open.get(order_id)) is None:  # It is being rescued.
            return barred, set()
        lost_it = set(entry.ticket.left_by).difference(
            entry.ticket.declined_by, self._avoids.get(order_id, ())
        )
        return barred | lost_it, lost_it

    def _first_of(
        self,
        line: Iterable[tuple[float, str]],
        slot: int,
        barred: Collection[str],
        within_s: float,
        now: float,
    ) -> _Turn | None:
        """The first car of a line that the rule book lets take an order, and that is there `within_s`."""
        travel, settings, order = self._context.travel, self._context.settings, self._candidates.orders[slot]
        stops = stops_of(order, self._candidates.ride_s(slot), settings)
        for _, driver_id in line:
            if driver_id in self._named:
                self._spoken_for.add(driver_id)
                continue
            driver = self._cars[driver_id]
            origin = locate(driver, now, travel)
            drive_s = travel.seconds(origin.lat, origin.lon, order.pickup_lat, order.pickup_lon)
            reach_s = origin.time - now + drive_s
            if reach_s <= within_s and drive_s <= settings.max_pickup_s + TOLERANCE_S:
                plan = timed(stops, origin, travel, settings)
                if not broken_promise(plan, origin, driver, travel, settings, [(order, barred)]):
                    return _Turn(reach_s, driver)
        return None

    def _find_serving(self, lat: float, lon: float) -> tuple[list[str], ...]:
        """The rank that a pickup lies in, and then those that serve it from outside."""
        areas = self._context.areas
        own = areas.rank_at(lat, lon)
        return tuple(filter(None, ([own] if own else [], areas.ranks_serving(lat, lon))))

    def _line_of(self, entry: RankEntry) -> _Line:
        """The queue that is about to change."""
        if entry.rank in self._counted and self._context.tells:
            self.uncounted.add(entry.rank)
        return self._lines.setdefault(entry.rank, [])
