"""What the dispatcher would make of an order, from its own roads, traffic, tariff, areas and cars."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from hailgrid.areas import open_areas
from hailgrid.errors import InputError
from hailgrid.grid import Grid
from hailgrid.model import Order, Trip
from hailgrid.owners.protocol.admission import order_fault, ride_fault
from hailgrid.pricing import Tariff, surge_cell
from hailgrid.rules.ways import order_metres, order_seconds
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid.travel.traffic import InTraffic, Traffic
from hailgrid_service.quotes.faults import problem_of
from hailgrid_service.quotes.waits import WaitEstimator
from hailgrid_streams.board import Board


class PricedRide(NamedTuple):
    """An order's ride. `surge` is None if the price is the order's own."""

    price: float
    surge: float | None
    ride_s: float
    ride_m: float


class Quoter:
    """Prices and waits under one cluster's settings. `travel` is the one that they name, with no traffic."""

    def __init__(self, settings: Settings, grid: Grid, travel: Travel) -> None:
        self.settings, self.grid, self.travel = settings, grid, travel
        self.areas, self.tariff = open_areas(settings.areas), Tariff(settings)
        self._free_travel, self._waits = travel, WaitEstimator(settings)
        self._surges: dict[int, dict[int, float]] = {}

    def note_traffic(self, traffic: Traffic) -> None:
        """Time rides by the dispatcher's latest model. One of other roads, from earlier settings, is passed over."""
        if self.settings.traffic != "fixed":
            with suppress(InputError):
                self.travel = InTraffic(self._free_travel, traffic)

    def note_surges(self, zones: Iterable[int], surges: Iterable[tuple[int, int, float]]) -> None:
        """Take in what a worker's status says of its zones."""
        self._surges |= {zone: {} for zone in zones}
        for zone, cell, surge in surges:
            self._surges.setdefault(zone, {})[cell] = surge

    def note_trip(self, trip: Trip, board: Board, now: float) -> None:
        """Learn from a trip how far real waits are from the estimates."""
        self._waits.note_trip(trip, board, self.travel, now)

    def price(self, order: Order, now: float) -> PricedRide:
        """The ride as the order's zone would price it. Raises a `Problem` if the zone would reject the order."""
        if fault := order_fault(order, now, self.travel, self.areas):
            raise problem_of(fault, order)
        ride_s, ride_m = order_seconds(order, self.travel), order_metres(order, self.travel)
        price, surge = order.price, order.surge
        if price is None:
            surges = self._surges.get(self.grid.zone_of(order.pickup_lat, order.pickup_lon), {})
            surge = (
                1.0 if order.is_booking else surges.get(surge_cell(order.pickup_lat, order.pickup_lon), 1.0)
            )
            price = self.tariff.price(order, ride_m, ride_s, surge)
        if fault := ride_fault(order, ride_s, None if surge is None else price):
            raise problem_of(fault, order)
        return PricedRide(price, surge, ride_s, ride_m)

    def wait_s(self, order: Order, board: Board, now: float) -> float | None:
        """How long after it is ready an order can expect its pickup. None if no car is in reach."""
        return self._waits.estimate(order, board, self.travel, now)
