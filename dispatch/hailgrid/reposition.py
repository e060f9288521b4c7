"""Advice to idle drivers: a minimum-cost flow from where cars are unlikely to be needed to where they are."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np
from h3.api import basic_int as h3
from scipy.optimize import linprog
from scipy.sparse import csr_array
from scipy.special import gammainc

from hailgrid.candidates import Candidates
from hailgrid.history import Arrival, CellRates
from hailgrid.kernel import Floats, Ints, leaf
from hailgrid.model import Driver
from hailgrid.policies.lookahead.forecast import PLACE_SPAN_S, RATE_SPAN_S, Forecast
from hailgrid.travel.metric import Metric, leg_metres, leg_seconds
from hailgrid.travel.sphere import place_at

PERIOD_S = 30.0
RESOLUTION = 8
"""Cells about 900 m across."""
HORIZON_S = 600.0
"""How far ahead orders are forecast, and cars that will come free are counted."""
MAX_DRIVE_S = 1800.0
"""A drive this long uses up the whole worth of a car that is sure to be needed."""
FARES = 2.0
"""In money, such a car is worth this many mean fares; more where there are several orders for each car."""
MAX_ARCS = 20_000
"""The flow uses only this many of the ways between cells, those that can gain most."""
SCARCE_SHARE = 0.5
"""Orders whose tags less than this share of cars have are planned for apart, and first."""
MAX_NEEDS = 8
"""Only so many sets of tags are, those required most often."""
SPECIAL_RESOLUTION = 7
"""Such orders are few, so their cells are about 2.4 km across."""
KEPT_CHANCE = 0.1
"""A car that they need with this chance is not sent to other orders."""

_PRICES_KEPT = 500
_CHANCE_STEP = 0.02
"""Chances are rounded to this, so that many cars make few steps."""

Point = tuple[float, float]
Move = tuple[int, float, float]
"""A driver's slot, and the latitude and longitude that it should drive to."""


class Steps(NamedTuple):
    """What cars are worth to cells, in steps: `cars[i]` cars are each worth `worth[i]` to cell number `cell[i]`."""

    cell: Ints
    cars: Ints
    worth: Floats


class ExpectedOrders(NamedTuple):
    """The orders with one `need` of tags that each H3 cell expects within the horizon, and its latest pickup."""

    need: frozenset[str]
    resolution: int
    orders: dict[int, float]
    pickups: dict[int, Point]


class Repositioner:
    """Sends a zone's idle cars where their chance of being needed rises by more than the drive costs.

    A car that is following advice counts where it is going, and a busy one where it will come free. The zone
    plans for all the cars and orders that it sees, and advises only the cars that it `owns`, so that two zones
    never steer one car. `busy` is a live view of any drivers with a plan who are not among the candidates.
    """

    def __init__(
        self, candidates: Candidates, owns: Callable[[float, float], bool], busy: Collection[Driver] = ()
    ) -> None:
        history = candidates.history
        self._candidates, self._owns, self._busy = candidates, owns, busy
        self._forecast = Forecast(history, history.orders, np.random.default_rng(candidates.settings.seed))
        self._places = CellRates(history, history.orders, RESOLUTION, PLACE_SPAN_S)
        self._cursor = 0
        self._drivers: list[Driver] = []
        """The zone's copies at this round. A slot here is a place in this list."""
        self._last_pickups: dict[int, Point] = {}
        """Where cars are sent in each cell. Its centre might be in a river."""
        self._special: deque[Arrival] = deque()
        """The recent orders that required tags."""
        self._mean_price, self._prices = 0.0, 0

    def note_orders(self, slots: Iterable[int]) -> None:
        """Take the prices of new orders into a moving mean."""
        for slot in slots:
            self._prices = min(self._prices + 1, _PRICES_KEPT)
            self._mean_price += (
                (self._candidates.orders[slot].price or 0.0) - self._mean_price
            ) / self._prices

    def advise(self, now: float) -> tuple[list[tuple[Driver, float, float]], float]:
        """The drivers to send now and where to, and when to ask again: infinity once there is no recent demand."""
        per_arrival = self._per_arrival(now)
        if per_arrival is None:
            return [], math.inf
        self._drivers = list(self._candidates.all_drivers())
        counts, moves, kept = self._places.counts.tolist(), list[Move](), set[int]()
        recent = {cell: counts[row] for cell, row in self._places.numbers.items() if counts[row]}
        self._last_pickups = {cell: self._last_pickups[cell] for cell in recent}
        for need, arrivals in self._scarce_needs():
            special = ExpectedOrders(need, SPECIAL_RESOLUTION, defaultdict(float), {})
            for arrival in arrivals:
                recent[h3.latlng_to_cell(arrival.lat, arrival.lon, RESOLUTION)] -= 1
                cell = h3.latlng_to_cell(arrival.lat, arrival.lon, SPECIAL_RESOLUTION)
                special.orders[cell] += per_arrival
                special.pickups[cell] = arrival.lat, arrival.lon
            moves += self._meet(special, kept, now)
        orders = {cell: count * per_arrival for cell, count in recent.items() if count}
        moves += self._meet(ExpectedOrders(frozenset(), RESOLUTION, orders, self._last_pickups), kept, now)
        return [(self._drivers[slot], lat, lon) for slot, lat, lon in moves], (
            math.floor(now / PERIOD_S) + 1
        ) * PERIOD_S

    def _per_arrival(self, now: float) -> float | None:
        """The orders that `lookahead`'s forecast expects within the horizon for each recent one, if there is one."""
        history, places = self._candidates.history, self._places
        for arrival in history.orders.after(self._cursor):
            self._last_pickups[h3.latlng_to_cell(arrival.lat, arrival.lon, RESOLUTION)] = arrival[1:3]
            if arrival.tags:
                self._special.append(arrival)
        self._cursor = history.orders.total
        places.update(now)
        while self._special and self._special[0].time < now - PLACE_SPAN_S:
            self._special.popleft()
        if not places.counts.any():
            return None
        watched = history.observed_s(now, RATE_SPAN_S) / RATE_SPAN_S  # A run's first seconds are no rush.
        return float(self._forecast.per_second(now) * watched * HORIZON_S / places.counts.sum())

    def _scarce_needs(self) -> list[tuple[frozenset[str], list[Arrival]]]:
        """The tags that recent orders required and most cars lack, with those orders. The rarest cars come first."""
        by_need = defaultdict[frozenset[str], list[Arrival]](list)
        for arrival in self._special:
            by_need[frozenset(arrival.tags)].append(arrival)
        if not by_need:
            return []
        fleet = Counter(driver.tags for driver in chain(self._drivers, self._busy))
        cars = {
            need: sum(count for tags, count in fleet.items() if need.issubset(tags))
            for need in sorted(by_need, key=lambda need: -len(by_need[need]))[:MAX_NEEDS]
        }
        scarce = [need for need in cars if cars[need] < SCARCE_SHARE * fleet.total()]
        return [(need, by_need[need]) for need in sorted(scarce, key=cars.__getitem__)]

    def _meet(self, demand: ExpectedOrders, kept: set[int], now: float) -> list[Move]:
        """Moves of the cars that suit a demand. It leaves `kept` slots alone, and adds those that it needs."""
        held, movable = self._supply(demand, kept, now)
        orders = sum(demand.orders.values())
        if not (movable and orders):
            return []
        # Where cars are short, every cell would be sure to need one more. So each is held to its share.
        orders_per_car = max(orders / sum(held.values()), 1.0)
        shares = defaultdict(float, {cell: count / orders_per_car for cell, count in demand.orders.items()})
        sources = [*movable.values()]
        spare = chances(
            np.array([shares[cell] for cell in movable]),
            np.array([held[cell] - len(slots) for cell, slots in movable.items()]),
            np.array([*map(len, sources)]),
        )
        wanted, have = np.array([[shares[cell], held[cell]] for cell in demand.orders]).T
        lacking = chances(wanted, have, np.ceil(wanted + 3 * np.sqrt(wanted) - have).clip(0).astype(int))
        if demand.need:  # A car that would not be kept there would be sent straight back.
            lacking = Steps._make(column[lacking.worth >= KEPT_CHANCE] for column in lacking)
        targets = [demand.pickups[cell] for cell in demand.orders]
        moves = self._moves(sources, targets, spare, lacking, orders_per_car, now)
        if demand.need:
            needed = np.bincount(spare.cell, spare.cars * (spare.worth >= KEPT_CHANCE))
            kept.update(slot for slot, _, _ in moves)
            kept.update(*(slots[: int(count)] for slots, count in zip(sources, needed, strict=True)))
        return moves

    def _supply(
        self, demand: ExpectedOrders, kept: set[int], now: float
    ) -> tuple[dict[int, float], dict[int, list[int]]]:
        """How many suitable cars each cell has or awaits, and the slots of those that may be sent elsewhere."""
        drivers, travel, (need, resolution, orders, _) = (
            self._drivers,
            self._candidates.travel,
            demand,
        )
        held: dict[int, float] = defaultdict(float)
        movable: dict[int, list[int]] = defaultdict(list)
        for driver in chain(drivers, self._busy):
            if (
                driver.plan
                and (not need or need.issubset(driver.tags))
                and (share := _share_free(driver, now))
            ):
                last = driver.plan[-1]
                if (cell := h3.latlng_to_cell(last.lat, last.lon, resolution)) in orders:
                    held[cell] += share
        for slot, driver in enumerate(drivers):
            if driver.plan or slot in kept or not need.issubset(driver.tags):
                continue
            lat, lon = driver.heading or (driver.lat, driver.lon)
            cell = h3.latlng_to_cell(lat, lon, resolution)
            if cell not in orders and not self._owns(driver.lat, driver.lon):
                continue  # It may be wanted by orders that this zone does not see.
            held[cell] += 1
            origin = driver.origin
            on_its_way = (
                driver.heading and origin.time + travel.seconds(origin.lat, origin.lon, lat, lon) > now
            )
            if (
                not on_its_way
                and driver.dest_lat is None
                and not driver.kept_for
                and driver.rank_entry is None
            ):
                movable[cell].append(slot)
        return held, movable

    def _moves(
        self,
        sources: list[list[int]],
        targets: list[Point],
        spare: Steps,
        lacking: Steps,
        orders_per_car: float,
        now: float,
    ) -> list[Move]:
        drivers, travel = self._drivers, self._candidates.travel
        starts = [(driver := drivers[slots[0]]).heading or (driver.lat, driver.lon) for slots in sources]
        money = FARES * orders_per_car * self._mean_price
        per_m = self._candidates.settings.cost_per_km / 1000 / money if money > 0 else 0.0
        most_gain = _best(lacking, len(targets), 1)[None, :] + _best(spare, len(sources), -1)[:, None]
        drive_s, costs = np.empty((2, len(starts), len(targets)))
        places = travel.places(*np.array(starts).T), travel.places(*np.array(targets).T)
        _price_drives(travel.metric, *places, per_m, most_gain, drive_s, costs)
        cars = cheapest_flow(spare, lacking, costs)
        moves = []
        for source, target in zip(*cars.nonzero(), strict=True):
            for _ in range(cars[source, target]):
                slot = sources[source].pop()
                driver, useful_until = drivers[slot], now + drive_s[source, target] + HORIZON_S
                on_shift = driver.end_time is None or useful_until <= driver.end_time
                if on_shift and self._owns(driver.lat, driver.lon):
                    moves.append((slot, *targets[target]))
        return moves


def _share_free(driver: Driver, now: float) -> float:
    """The share of the horizon for which a busy driver will be free to take orders."""
    if driver.trips_left == 0 or driver.dest_lat is not None:
        return 0.0
    until = now + HORIZON_S if driver.end_time is None else min(driver.end_time, now + HORIZON_S)
    return max(until - max(driver.plan[-1].at, now), 0.0) / HORIZON_S


def chances(orders: Floats, cars: Floats, more: Ints) -> Steps:
    """The chance that each of some more cars is needed, in cells whose orders come at random (Poisson).

    Args:
        orders: How many orders each cell expects.
        cars: How many cars it has for them.
        more: How many further cars to value there.
    """
    cell = np.repeat(np.arange(len(more)), more)
    rank = np.arange(len(cell)) - np.repeat(more.cumsum() - more, more) + 1
    steps = np.rint(gammainc(cars[cell] + rank, orders[cell]) / _CHANCE_STEP).astype(np.int64)
    width = round(1 / _CHANCE_STEP) + 1
    keys, counts = np.unique(cell * width + steps, return_counts=True)
    return Steps(keys // width, counts, keys % width * _CHANCE_STEP)


def _best(steps: Steps, cells: int, sign: int) -> Floats:
    """Each cell's greatest worth times `sign`, or minus infinity if it has no steps."""
    best = np.full(cells, -np.inf)
    np.maximum.at(best, steps.cell, sign * steps.worth)
    return best


def cheapest_flow(spare: Steps, lacking: Steps, costs: Floats) -> Ints:
    """How many cars go from each source to each target, for the greatest gain in worth less the drives' costs.

    Args:
        spare: The cars that the sources may give up, and what each is worth there.
        lacking: The cars that the targets may take, and what each is worth there.
        costs: Of one car's drive, with a row for each source.
    """
    sources, targets = costs.shape
    cars = np.zeros(costs.shape, np.int64)
    gains = _best(lacking, targets, 1)[None, :] + _best(spare, sources, -1)[:, None] - costs
    arcs = np.flatnonzero(gains > 0)
    if len(arcs) > MAX_ARCS:
        arcs = arcs[np.argpartition(-gains.flat[arcs], MAX_ARCS)[:MAX_ARCS]]
    if len(arcs):
        starts, ends = np.divmod(arcs, targets)
        rows = np.concatenate((starts, sources + ends, spare.cell, sources + lacking.cell))
        steps = len(spare.cell) + len(lacking.cell)
        columns = np.concatenate((np.arange(len(arcs)), np.arange(len(arcs) + steps)))
        signs = np.repeat((1.0, -1.0), (2 * len(arcs), steps))
        most = np.concatenate((np.full(len(arcs), np.inf), spare.cars, lacking.cars))
        # The simplex method ends on a vertex, and every vertex of a flow problem is whole.
        solution = linprog(
            np.concatenate((costs.flat[arcs], spare.worth, -lacking.worth)),
            A_eq=csr_array((signs, (rows, columns)), shape=(sources + targets, len(most))),
            b_eq=np.zeros(sources + targets),
            bounds=np.column_stack((np.zeros(len(most)), most)),
            method="highs-ds",
            options={"presolve": False},
        )
        cars.flat[arcs] = np.rint(solution.x[: len(arcs)])
    return cars


@leaf
def _price_drives(
    metric: Metric,
    starts: Floats,
    targets: Floats,
    per_m: float,
    gains: Floats,
    drive_s: Floats,
    costs: Floats,
) -> None:
    """Time and price each drive, as far as is needed to tell that it costs more than it `gains`."""
    for target in range(len(targets)):
        for start in range(len(starts)):
            here, there, gain = place_at(starts, start), place_at(targets, target), gains[start, target]
            drive_s[start, target] = leg_seconds(metric, here, there) if gain > 0 else np.inf
            costs[start, target] = drive_s[start, target] / MAX_DRIVE_S
            if per_m and costs[start, target] < gain:
                costs[start, target] += per_m * leg_metres(metric, here, there)
