"""Several samples of the next minutes, each kept as an optimal matching of phantom orders to drivers."""

from collections import deque

import numpy as np

from hailgrid.kernel import Floats, Ints, Records
from hailgrid.matching import SlotMatching
from hailgrid.policies.lookahead import kernels
from hailgrid.policies.lookahead.columns import COLUMNS, DUE
from hailgrid.policies.lookahead.kernels import Costs
from hailgrid.policies.lookahead.worth import best_offers
from hailgrid.travel.metric import Metric

ORDERS, DRIVERS = 0, 1


class Futures:
    """Samples of the next minutes. All have equally many phantoms, and the same real drivers in the same slots."""

    def __init__(self, metric: Metric, costs: Costs, samples: int, edges: int) -> None:
        self._metric, self._costs, self._edges = metric, costs, edges
        self._matchings = [SlotMatching() for _ in range(samples)]
        self._points: Floats = np.zeros((samples, 2, COLUMNS, 0))
        self._used: Ints = np.zeros(2, np.int64)
        self._free: tuple[list[int], list[int]] = ([], [])
        self._phantoms: deque[tuple[float, list[int]]] = deque()
        self._gone: list[int] = []
        self._new: list[int] = []

    def add_drivers(self, places: Floats, free_at: Floats, tags: Ints | int = 0) -> Ints:
        """Add real drivers to every sample, and return their slots."""
        return self._add(DRIVERS, places[None], free_at[None], tags, phantom=False)

    def add_phantoms(
        self, side: int, places: Floats, due: Floats, lapse_at: float, tags: Floats | int = 0
    ) -> None:
        """Add forecast orders or drivers, given by sample, until `lapse_at`."""
        slots = self._add(side, places, due, tags, phantom=True)
        self._phantoms.append((lapse_at, (2 * slots + side).tolist()))

    def remove_drivers(self, slots: list[int]) -> None:
        """Take real drivers out."""
        self._gone += [2 * slot + DRIVERS for slot in slots]

    def lapse(self, now: float) -> None:
        """Take out the phantoms whose time has come."""
        while self._phantoms and self._phantoms[0][0] <= now:
            self._gone += self._phantoms.popleft()[1]

    def apply(self, *, repair: bool) -> None:
        """Make the changes asked for. Until a `repair`, a new driver's worth is its best offer at the old prices.

        Repairs are far cheaper in bulk, because a change then often finds its opposite nearby.
        """
        gone, new = np.array(self._gone, np.int64), np.array(self._new, np.int64)
        for points, matching in zip(self._points, self._matchings, strict=True):
            leaving, joining = gone, new
            while len(leaving) or len(joining):
                broken, linked, missing = kernels.update(
                    self._metric,
                    self._costs,
                    points,
                    matching.graph,
                    self._used,
                    leaving,
                    joining,
                    self._edges,
                )
                matching.broken += broken.tolist()
                leaving, joining = gone[:0], joining[linked:]
                if missing:
                    matching.grow_edges(missing)
            if repair:
                matching.repair()
        for vertex in self._gone:
            self._free[vertex % 2].append(vertex // 2)
        self._gone, self._new = [], []

    def worth(self, slots: Ints) -> Floats:
        """What the drivers in some slots save the phantom orders, on average over the samples."""
        total: Floats = self._matchings[0].driver_duals[slots]
        for matching in self._matchings[1:]:
            total += matching.driver_duals[slots]
        return total / len(self._matchings)

    def worth_of(self, drivers: Records, slots: Ints) -> Floats:
        """The same for some records of drivers, whether or not they are in the samples."""
        total = np.zeros(len(slots))
        for points, matching in zip(self._points, self._matchings, strict=True):
            total += best_offers(
                self._metric,
                self._costs,
                points[ORDERS],
                self._used.item(ORDERS),
                matching.graph.duals,
                drivers,
                slots,
            )
        return total / len(self._matchings)

    def coming_drivers(self, until: float, weight: float, penalty_s: float) -> Records:
        """Every sample's phantom drivers that are due by a time, with their prices."""
        return np.concatenate(
            [
                kernels.coming_drivers(points[DRIVERS], matching.driver_duals, until, weight, penalty_s)
                for points, matching in zip(self._points, self._matchings, strict=True)
            ]
        )

    def _take(self, side: int, count: int) -> Ints:
        free = self._free[side]
        if len(free) < count:
            first = self._used.item(side)
            self._used[side] += count - len(free)
            free += range(first, self._used.item(side))
            if self._used[side] > self._points.shape[-1]:
                self._grow(2 * self._used.item(side))
        slots = np.array(free[len(free) - count :], np.int64)
        del free[len(free) - count :]
        return slots

    def _grow(self, size: int) -> None:
        points = np.zeros((*self._points.shape[:-1], size))
        points[:, :, DUE] = np.inf
        points[..., : self._points.shape[-1]] = self._points
        self._points = points
        for matching in self._matchings:
            matching.reserve(size)

    def _add(
        self, side: int, places: Floats, due: Floats, tags: Floats | Ints | int, *, phantom: bool
    ) -> Ints:
        slots, bits = self._take(side, due.shape[1]), np.empty(due.shape, np.int64)
        bits[:] = tags
        kernels.put(self._points, side, slots, places, due, bits, phantom)
        self._new += [2 * slot + side for slot in slots.tolist()]
        return slots
