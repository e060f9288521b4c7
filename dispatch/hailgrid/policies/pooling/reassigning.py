"""`--reassign` for pooled cars: an order leaves one plan for another, where that saves the riders time."""

import math
from collections.abc import Mapping

import numpy as np
from msgspec.structs import astuple

from hailgrid.candidates import Candidates
from hailgrid.kernel import Records
from hailgrid.policies.pooling.better_cars import SEARCH, CarSearch, find_better_cars
from hailgrid.policies.pooling.options import PoolOptions
from hailgrid.policies.pooling.state import PoolState
from hailgrid.policies.pooling.swaps import Swap, find_swaps, new_table
from hailgrid.policies.reassigning import Movable, Reassignment
from hailgrid.rules.book import MAX_STOPS, Rules
from hailgrid.rules.rows import NONE, ORDER, Bars, order_row, packed, place_order
from hailgrid.schedule import ride_seconds


class Reassigning:
    """What the pooling policies share: their state, and the search for better cars.

    A car that only drives on gets no better for an order, and the order's own car no worse. So an order that
    found nothing at the last search looks only at the cars that have changed since, unless its own has.
    """

    pooling = heeds_priority = True

    def __init__(self, candidates: Candidates, options: PoolOptions, shortlist: int) -> None:
        self._candidates = candidates
        self._state = PoolState(candidates, shortlist, options.terms(candidates.settings))
        self._every_s, self._may_swap = options.reassign_every_s, bool(options.swap)
        self._next_at = -math.inf
        self._seen = 0
        """The first serial that the last search did not see."""
        self._settled: dict[str, tuple[Movable, bytes]] = {}
        """The orders for which it found nothing, and their records."""

    def reassign(self, now: float, movable: Mapping[str, Movable]) -> list[tuple[Reassignment, ...]]:
        """The moves to make now, and then the swaps. No car is in two, and the greatest gains come first.

        Args:
            now: The time of the decision. Between searches, the answer is empty.
            movable: The assigned orders that may still move, by id.
        """
        if now < self._next_at:
            return []
        self._next_at = (math.floor(now / self._every_s + 1e-9) + 1) * self._every_s
        state, settings, bars = self._state, self._candidates.settings, Bars()
        state.read_orders(now, now)
        state.read_cars()
        entries, searches = self._searches(movable, bars)
        orders = np.frombuffer(bytearray().join(record for _, record in entries), ORDER)
        limits_s = float(settings.reassign_saving_s), float(settings.move_delay_s)
        rules = state.rules._replace(bars=bars.keys)
        find_better_cars(rules, state.terms, state.fleet, orders, searches, limits_s, state.scratch.plan)
        self._seen = int(state.fleet.serials[0])
        self._settled = {
            entry[0].order.order_id: entry
            for entry, better in zip(entries, searches["better"].tolist(), strict=True)
            if better == NONE
        }
        found = np.flatnonzero(searches["better"] != NONE)
        moves: list[tuple[Reassignment, ...]] = []
        used: set[int] = set()
        for index in found[np.argsort(-searches["gain"][found], kind="stable")].tolist():
            search = CarSearch(*searches[index].tolist())
            if used.isdisjoint((search.car, search.better)):
                used.update((search.car, search.better))
                moves.append((self._move(entries[index][0], search.better, search.first, search.second),))
        left = np.flatnonzero(~np.isin(searches["car"], list(used)))
        if self._may_swap and len(left) > 1:
            others = [entries[index][0] for index in left.tolist()]
            moves += self._swaps(rules, others, orders[left], searches[left], limits_s)
        return moves

    def _swaps(
        self,
        rules: Rules,
        movables: list[Movable],
        orders: Records,
        searches: Records,
        limits_s: tuple[float, float],
    ) -> list[tuple[Reassignment, ...]]:
        state, cars = self._state, searches["car"].tolist()
        table = new_table(orders, searches, state.fleet)
        find_swaps(rules, state.terms, state.fleet, table, limits_s, state.scratch.plan)
        found = np.flatnonzero(table.swaps["partner"] != NONE)
        swaps: list[tuple[Reassignment, ...]] = []
        used: set[int] = set()
        for row in found[np.argsort(-table.swaps["gain"][found], kind="stable")].tolist():
            swap = Swap(*table.swaps[row].tolist())
            one, other, pair = movables[row], movables[swap.partner], (cars[row], cars[swap.partner])
            if used.isdisjoint(pair):
                used.update(pair)
                there = self._move(one, pair[1], swap.first, swap.second, other.order.order_id)
                back = self._move(other, pair[0], swap.partner_first, swap.partner_second, one.order.order_id)
                swaps.append((there, back))
        return swaps

    def _searches(
        self, movable: Mapping[str, Movable], bars: Bars
    ) -> tuple[list[tuple[Movable, bytes]], Records]:
        """The zone's own orders whose cars are in view, each with its record; and their searches."""
        drivers = self._candidates.drivers
        slots = {driver.driver_id: slot for slot, driver in drivers.items() if driver.plan}
        entries, searches = [], []
        for order_id, each in movable.items():
            slot = slots.get(each.driver.driver_id)
            if not each.own or slot is None or len(plan := drivers[slot].plan) > MAX_STOPS:
                continue
            pickup = next((at for at, stop in enumerate(plan) if stop.order_id == order_id), None)
            if pickup is None or plan[pickup].kind != "pickup":
                continue
            last, record = self._settled.get(order_id, (None, b""))
            same = last is not None and (last.order, last.barred) == (each.order, each.barred)
            barred = [driver_id for driver_id in each.barred if driver_id != each.driver.driver_id]
            if not same or barred or each.order.avoid:  # A row of `bars` lasts for one search.
                record = self._record(each, bars, barred)
            entries.append((each, record))
            searches.append(astuple(CarSearch(slot, pickup, each.latest_pickup, self._seen if same else 0)))
        return entries, np.array(searches, SEARCH)

    def _record(self, movable: Movable, bars: Bars, barred: list[str]) -> bytes:
        order, travel = movable.order, self._candidates.travel
        row = order_row(order, self._ride_s(movable), self._candidates.settings, bars, barred)
        place_order(row, order, travel)
        return packed(row)

    def _ride_s(self, movable: Movable) -> float:
        return ride_seconds(movable.order, movable.ride_s, self._candidates.travel)

    def _move(
        self, movable: Movable, car: int, first: int, second: int, given_up: str | None = None
    ) -> Reassignment:
        """An order's move to a car, before two stops of that car's plan less any order `given_up`."""
        driver = self._candidates.drivers[car]
        pickup, dropoff = self._state.new_stops(movable.order, self._ride_s(movable))
        old = [stop for stop in driver.plan if stop.order_id != given_up]
        plan = (*old[:first], pickup, *old[first:second], dropoff, *old[second:])
        return Reassignment(movable.order.order_id, driver, plan)
