"""Riders' and drivers' trips, from node to node."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hailgrid.kernel import Bools, Floats, Ints
from hailgrid.model import Online, Order
from hailgrid.travel.roads import Network

DEFAULT_MIN_SHARE = 0.8
ANY_SEATS = 2**31

START, END, SEATS = range(3)
"""The columns of `Trips.rows`."""


@dataclass(frozen=True)
class Trips:
    """A row per trip: its first node, its last node, and the seats that it needs or offers."""

    ids: Sequence[str]
    rows: Ints
    min_shares: Floats
    """0 for a rider."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The ids that have no row, each with its reason."""

    def __len__(self) -> int:
        return len(self.rows)

    def reasons(self) -> dict[str, int]:
        """How many were left out for each reason."""
        return dict(Counter(self.left_out.values()))


def trips_of_orders(network: Network, orders: Sequence[Order]) -> Trips:
    """The orders with both ends near a road."""
    values = [(o.pickup_lat, o.pickup_lon, o.dropoff_lat, o.dropoff_lon, o.seats, 0.0) for o in orders]
    reasons = ("pickup_too_far_from_road", "dropoff_too_far_from_road")
    return _snapped(network, [order.order_id for order in orders], values, reasons, {})


def trips_of_drivers(
    network: Network,
    drivers: Sequence[Online],
    min_share: float = DEFAULT_MIN_SHARE,
    seats: int | None = None,
) -> Trips:
    """The drivers who can take a rider. `min_share` and `seats` are for those who state none.

    Of several rows with one id, the last counts.
    """
    ids, values, left_out = [], [], {}
    for name, driver in {driver.driver_id: driver for driver in drivers}.items():
        if driver.dest_lat is None or driver.dest_lon is None:
            left_out[name] = "no_destination"
        elif driver.max_trips == 0:
            left_out[name] = "no_trips_left"
        else:
            ids.append(name)
            terms = (
                driver.seats or seats or ANY_SEATS,
                min_share if driver.min_share is None else driver.min_share,
            )
            values.append((driver.lat, driver.lon, driver.dest_lat, driver.dest_lon, *terms))
    return _snapped(
        network, ids, values, ("start_too_far_from_road", "destination_too_far_from_road"), left_out
    )


def _snapped(
    network: Network,
    ids: list[str],
    values: Sequence[tuple[float, ...]],
    reasons: tuple[str, str],
    left_out: dict[str, str],
) -> Trips:
    columns = np.array(values, float).reshape(-1, 6).T
    kept: Bools = np.ones(len(ids), bool)
    ends = []
    for (lats, lons), reason in zip((columns[0:2], columns[2:4]), reasons, strict=True):
        nodes, gaps_m = network.nearest_nodes(lats, lons)
        is_near = gaps_m <= network.reach_m
        left_out |= {ids[row]: reason for row in np.flatnonzero(kept & ~is_near)}
        kept &= is_near
        ends.append(nodes)
    rows = np.column_stack((*ends, columns[4].astype(int)))
    return Trips([ids[row] for row in np.flatnonzero(kept)], rows[kept], columns[5][kept], left_out)
