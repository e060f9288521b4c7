"""Exact shares. A driver's detour is its way to the pickup plus its way on from the drop-off."""

from typing import NamedTuple

import numpy as np

from hailgrid.kernel import Floats, Ints, Records, leaf
from hailgrid.model import Via
from hailgrid.planning.hitch.trips import END, START, Trips
from hailgrid.rules.rows import DriverRow
from hailgrid.rules.ways import way_metres
from hailgrid.travel import Travel
from hailgrid.travel.metric import Metric, node_way
from hailgrid.travel.roads import Network

INVALID = -1.0

_Point = tuple[float, float]


def route_share(
    shortest: Travel,
    start: _Point,
    pickup: _Point,
    dropoff: _Point,
    destination: _Point,
    via: tuple[Via, ...] = (),
) -> float:
    """The share, from 0 to 1, of a driver's way from `start` to `destination` that is between `pickup` and `dropoff`.

    Each is a latitude and a longitude. `shortest` is what `shortest_ways` returns. The ride calls at `via`.
    """
    legs = ((start, (), pickup), (pickup, via, dropoff), (dropoff, (), destination))
    before_mm, ride_mm, after_mm = (float(round(way_metres(shortest, *leg) * 1000)) for leg in legs)
    return share_of(ride_mm, before_mm + after_mm)


class Ruler(NamedTuple):
    """Measures drivers against riders, with the paper's grouping: drivers at one node share one query.

    For each node, `memory` has the pickup last measured from it and how far that was, then the same for the
    drop-off last measured to it.
    """

    metric: Metric
    drivers: Ints
    terms: Records
    min_shares: Floats
    memory: Ints

    @classmethod
    def of(cls, network: Network, drivers: Trips) -> "Ruler":
        """A ruler for some drivers, which has measured nothing yet."""
        memory = np.full((len(network.points), 4), -1)
        return cls(network.shortest(), drivers.rows, drivers.records(DriverRow()), drivers.min_shares, memory)


@leaf
def share_of(ride: float, detour: float) -> float:
    """Equation 1. A rider who goes nowhere shares nothing."""
    return ride / (ride + detour) if ride > 0 else 0.0


@leaf
def measure(ruler: Ruler, pickup: int, dropoff: int, ride_mm: int, driver: int) -> float:
    """The share of one driver's route that a rider would ride, or INVALID if it is below the driver's least."""
    start, end, memory = ruler.drivers[driver, START], ruler.drivers[driver, END], ruler.memory
    if memory[start, 0] != pickup:
        memory[start, 0], memory[start, 1] = pickup, node_way(ruler.metric, start, pickup) >> 32
    if memory[end, 2] != dropoff:
        memory[end, 2], memory[end, 3] = dropoff, node_way(ruler.metric, dropoff, end) >> 32
    share = share_of(float(ride_mm), float(memory[start, 1] + memory[end, 3]))
    return share if share >= ruler.min_shares[driver] and share > 0 else INVALID
