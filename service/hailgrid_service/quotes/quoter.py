"""What the dispatcher would make of an order, from its own roads, traffic, tariff, areas and cars."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from hailgrid.areas import open_areas
from hailgrid.cities import city_settings
from hailgrid.errors import InputError
from hailgrid.grid import Grid
from hailgrid.model import Order, Trip
from hailgrid.owners.protocol.admission import on_earth, order_fault, ride_fault
from hailgrid.pricing import Tariff, surge_cell
from hailgrid.rules.ways import order_metres, order_seconds
from hailgrid.settings import Settings
from hailgrid.travel import Travel, city_travels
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


class RegionTerms:
    """What one region's quotes go by. `travel` changes with its traffic model."""

    def __init__(self, number: int, settings: Settings, free_travel: Travel) -> None:
        self.number = number
        self.settings, self.free_travel, self.travel = settings, free_travel, free_travel
        self.areas, self.tariff = open_areas(settings.areas), Tariff(settings)


class Quoter:
    """Prices and waits under one cluster's settings. `travel` is the one that they name, with no traffic."""

    def __init__(self, settings: Settings, grid: Grid, travel: Travel) -> None:
        self.settings, self.grid = settings, grid
        cities, travels = city_settings(settings), city_travels(travel)
        self.regions = [
            RegionTerms(n, cities.of_region(n), travels.of_region(n)) for n in range(len(grid.regions))
        ]
        self._waits = WaitEstimator(settings)
        self._surges: dict[int, dict[int, float]] = {}

    def at(self, lat: float, lon: float) -> RegionTerms:
        """The terms of the region that owns a pickup. An impossible one is given the first."""
        return self.regions[self.grid.region_at(lat, lon) if on_earth(lat, lon) else 0]

    def note_traffic(self, traffic: Traffic) -> None:
        """Time a region's rides by its latest model. One from earlier settings that does not fit is passed over."""
        with suppress(InputError, IndexError):
            if (region := self.regions[traffic.region or 0]).settings.traffic != "fixed":
                region.travel = InTraffic(region.free_travel, traffic)

    def note_surges(self, zones: Iterable[int], surges: Iterable[tuple[int, int, float]]) -> None:
        """Take in what a worker's status says of its zones."""
        self._surges |= {zone: {} for zone in zones}
        for zone, cell, surge in surges:
            self._surges.setdefault(zone, {})[cell] = surge

    def note_trip(self, trip: Trip, board: Board, now: float) -> None:
        """Learn from a trip how far real waits are from the estimates."""
        region = self.at(trip.pickup_lat, trip.pickup_lon)
        self._waits.note_trip(trip, board, region.travel, now, region.number)

    def price(self, order: Order, now: float) -> PricedRide:
        """The ride as the order's zone would price it. Raises a `Problem` if the zone would reject the order."""
        region = self.at(order.pickup_lat, order.pickup_lon)
        if fault := order_fault(order, now, region.travel, region.areas):
            raise problem_of(fault, order)
        ride_s, ride_m = order_seconds(order, region.travel), order_metres(order, region.travel)
        price, surge = order.price, order.surge
        if price is None:
            surges = self._surges.get(self.grid.zone_of(order.pickup_lat, order.pickup_lon), {})
            surge = (
                1.0 if order.is_booking else surges.get(surge_cell(order.pickup_lat, order.pickup_lon), 1.0)
            )
            price = region.tariff.price(order, ride_m, ride_s, surge)
        if fault := ride_fault(order, ride_s, None if surge is None else price):
            raise problem_of(fault, order)
        return PricedRide(price, surge, ride_s, ride_m)

    def wait_s(self, order: Order, board: Board, now: float) -> float | None:
        """How long after it is ready an order can expect its pickup. None if no car is in reach."""
        region = self.at(order.pickup_lat, order.pickup_lon)
        return self._waits.estimate(order, board, region.travel, now, region.number)
