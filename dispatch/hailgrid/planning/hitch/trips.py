"""Riders' and drivers' trips, from node to node."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hailgrid.kernel import Bools, Floats, Ints, Records
from hailgrid.model import Online, Order
from hailgrid.rules.rows import Bars, DriverRow, OrderRow, dtype_of, order_table, shift_table, table_of
from hailgrid.settings import Settings
from hailgrid.travel.roads import Network

DEFAULT_MIN_SHARE = 0.8
ANY_SEATS = 2**31

START, END, SEATS = range(3)
"""The columns of `Trips.rows`."""


@dataclass(frozen=True)
class Trips:
    """Riders' or drivers' trips. Each row has a first node, a last node, and the seats needed or offered."""

    ids: Sequence[str]
    rows: Ints
    min_shares: Floats
    """0 for a rider."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The ids that have no row, each with its reason."""
    terms: Records | None = None
    """The rule book's record of each row. Without them, only seats count."""
    bars: Bars = field(default_factory=Bars)

    def __len__(self) -> int:
        return len(self.rows)

    def reasons(self) -> dict[str, int]:
        """How many were left out for each reason."""
        return dict(Counter(self.left_out.values()))

    def records(self, blank: OrderRow | DriverRow) -> Records:
        """`terms`, or else copies of a blank row, with the seats of `rows`."""
        records = (
            table_of([blank], dtype_of(type(blank))).repeat(len(self)) if self.terms is None else self.terms
        )
        records["seats"] = self.rows[:, SEATS]
        return records


Rider = tuple[int, int, int, Records, Ints]
"""One rider, for kernels: its two nodes, its ride in millimetres, an array of its one record, and `Bars.keys`."""


def trips_of_orders(network: Network, orders: Sequence[Order]) -> Trips:
    """Riders' trips on a network. An order with a `via`, or an end far from any road, is named in `left_out`."""
    left_out = {order.order_id: "has_via" for order in orders if order.via}
    orders = [order for order in orders if not order.via]
    values = [(o.pickup_lat, o.pickup_lon, o.dropoff_lat, o.dropoff_lon, o.seats, 0.0) for o in orders]
    reasons = ("pickup_too_far_from_road", "dropoff_too_far_from_road")
    bars = Bars()
    terms = order_table(orders, [0.0] * len(orders), Settings(), None, bars)
    return replace(
        _snapped(network, [order.order_id for order in orders], values, terms, reasons, left_out), bars=bars
    )


def trips_of_drivers(
    network: Network,
    drivers: Sequence[Online],
    min_share: float = DEFAULT_MIN_SHARE,
    seats: int | None = None,
) -> Trips:
    """The `drivers` as trips on a `network`. Of several with one id the last counts, and the unusable are `left_out`.

    `min_share` and `seats` are for a driver that states none. No `seats` is room for any party.
    """
    kept, values, left_out = [], [], {}
    for name, driver in {driver.driver_id: driver for driver in drivers}.items():
        if driver.dest_lat is None or driver.dest_lon is None:
            left_out[name] = "no_destination"
        elif driver.max_trips == 0:
            left_out[name] = "no_trips_left"
        else:
            kept.append(driver)
            terms = (
                driver.seats or seats or ANY_SEATS,
                min_share if driver.min_share is None else driver.min_share,
            )
            values.append((driver.lat, driver.lon, driver.dest_lat, driver.dest_lon, *terms))
    ids, reasons = (
        [driver.driver_id for driver in kept],
        ("start_too_far_from_road", "destination_too_far_from_road"),
    )
    return _snapped(network, ids, values, shift_table(kept, Settings(), None), reasons, left_out)


def _snapped(
    network: Network,
    ids: list[str],
    values: Sequence[tuple[float, ...]],
    terms: Records,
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
    return Trips(
        [ids[row] for row in np.flatnonzero(kept)], rows[kept], columns[5][kept], left_out, terms[kept]
    )
