"""Copies for a policy that chooses among each order's nearest drivers, and so need not see the far ones."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hailgrid.candidates import Candidates
from hailgrid.candidates.area import Area
from hailgrid.kernel import Ints, grown
from hailgrid.model import Driver
from hailgrid.owners.protocol.messages import IdlePositions, Ticket
from hailgrid.owners.protocol.routing import copy_reach_m
from hailgrid.owners.zone.copies import Copies
from hailgrid.owners.zone.copy_table import CopyTable
from hailgrid.owners.zone.holds import Holds
from hailgrid.policies.traits import Traits

_HIDDEN = -1


class NearCopies(Copies):
    """Keeps every copy in a table, and shows the policy only the drivers and guests in the zone's `Area`.

    News costs little until `reveal`, which brings the candidates up to date. Each order that it is given then
    sees exactly the `Traits.nearest_drivers` that it would see among all the copies.
    """

    def __init__(self, candidates: Candidates, holds: Holds, traits: Traits) -> None:
        super().__init__(candidates, holds, traits)
        candidates.reserve, self._count = self, traits.nearest_drivers
        self._table = CopyTable()
        self._tiles: Ints = np.zeros(0, np.int64)
        self._slots: Ints = np.zeros(0, np.int64)
        """By row, like `_tiles`: the driver's slot among the candidates."""
        self._hidden_guests: dict[str, None] = {}
        self._revealed_at = -math.inf

    def has(self, driver_id: str) -> bool:
        return self._table.has(driver_id) and driver_id not in self._named

    def put_driver(self, driver_id: str, driver: Driver | None) -> None:
        if driver_id in self._driver_slots:
            self._hide(driver_id)
        self._table.put(driver_id, driver)
        self.has_news = True

    def move_drivers(self, positions: IdlePositions) -> None:
        self._table.move(positions)
        self.has_news = True

    def withhold(self, driver_id: str, *, matched: bool = True) -> None:
        if driver_id in self._driver_slots:
            self._hide(driver_id, matched=matched)
        self._holds.put("named", driver_id)

    def restore(self, driver_id: str) -> None:
        if self._holds.lift("named", driver_id) is not None:
            self.has_news = True

    def drop_guest(self, order_id: str) -> None:
        self._hidden_guests.pop(order_id, None)
        super().drop_guest(order_id)

    def reveal(self, orders: Sequence[int], now: float, at_least: int = 0) -> None:
        """Take in the news, and widen the area until it holds these orders' nearest drivers, `at_least` so many."""
        candidates, table = self._candidates, self._table
        if orders and candidates.area is None:
            first = candidates.orders.get(orders[0]) or candidates.queued[orders[0]]
            travel = candidates.travel
            reach_m = copy_reach_m(candidates.settings, travel)
            candidates.area = Area(first.pickup_lat, first.pickup_lon, reach_m, travel.slack_m)
            table.catch_up()
            self._place(candidates.area, table.used.nonzero()[0])
        area, has_news, self.has_news = candidates.area, self.has_news, False
        if area is None:
            table.catch_up()
            return
        if has_news or now != self._revealed_at:
            self._revealed_at, changed = now, table.catch_up()
            self._place(area, changed)
            self._sort(area, now, changed)
        slots, count = np.array(orders, np.int64), max(self._count, at_least)
        while orders and area.widen(
            candidates.plain_rules(now), candidates.driver_index.buckets, candidates.rows, slots, count
        ):
            self._sort(area, now, slots[:0])
        if self._hidden_guests:
            self._show_near_guests(area, now)

    def _place(self, area: Area, rows: Ints) -> None:
        table = self._table
        if len(self._slots) < len(table.used):
            self._tiles = grown(self._tiles, len(table.used))
            self._slots = grown(self._slots, len(table.used), _HIDDEN)
        self._tiles[rows] = area.tiles_of(table.points[rows])

    def _sort(self, area: Area, now: float, changed: Ints) -> None:
        """Show the drivers that are in the area, at their new places, and hide the others."""
        candidates, table = self._candidates, self._table
        inside, shown = area.has(self._tiles, now) & table.used, self._slots != _HIDDEN
        moved = changed[(inside & shown)[changed]]
        if len(moved):
            candidates.move_rows(self._slots[moved], table.points[moved])
        for row in (inside != shown).nonzero()[0].tolist():
            driver = table.driver(row)
            if shown[row]:
                self._hide(driver.driver_id)
            elif driver.driver_id not in self._named:
                self._slots[row] = self._driver_slots[driver.driver_id] = candidates.add_driver(driver)

    def _hide(self, driver_id: str, *, matched: bool = False) -> None:
        self._candidates.remove_driver(self._driver_slots.pop(driver_id), matched=matched)
        self._slots[self._table.rows[driver_id]] = _HIDDEN

    def _show_guest(self, ticket: Ticket) -> None:
        self._hidden_guests[ticket.order.order_id], self.has_news = None, True

    def _show_near_guests(self, area: Area, now: float) -> None:
        tickets = [self._guests[order_id] for order_id in self._hidden_guests]
        pickups = np.array([(ticket.order.pickup_lat, ticket.order.pickup_lon) for ticket in tickets], float)
        for index in area.has(area.tiles_of(pickups), now).nonzero()[0].tolist():
            del self._hidden_guests[tickets[index].order.order_id]
            super()._show_guest(tickets[index])

    def drivers(self) -> Iterator[Driver]:
        """Every copy that is not withheld, far or near."""
        self.reveal((), self._revealed_at)
        return (self._table.driver(row) for name, row in self._table.rows.items() if name not in self._named)
