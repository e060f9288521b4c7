"""New York's peak as a stream of events: a rush hour's orders over and over, and a fleet that serves them.

A car with a plan drives it, and reports its stops. The others are all moving, so that each of their reports goes
on to the zones.
"""

import itertools
import math
import random
import time
from dataclasses import dataclass, replace

import msgspec

from hailgrid.dispatcher import Dispatcher
from hailgrid.grid import Grid
from hailgrid.model import (
    Assigned,
    DriverEvent,
    DroppedOff,
    Online,
    Order,
    OrderRecord,
    PickedUp,
    Plan,
    Position,
    Waypoint,
)
from hailgrid.owners import State, regrid
from hailgrid.settings import Settings

CARS, ORDERS_PER_S, REPORT_EVERY_S = 13_000, 8.0, 4.0
PAST_S = 1200.0
"""A fleet has been at work this long when a benchmark begins."""

_STEP_DEGREES = 2e-4
_PAST_STEP_S = 5.0
_CITIES_IN_A_ROW = 4


def in_cities(orders: list[Order], cities: int) -> list[Order]:
    """The orders as pickups and drop-offs of so many copies of their city, a degree apart, each copy in turn."""
    shifts = [divmod(city, _CITIES_IN_A_ROW) for city in range(cities)]
    return [
        Order(
            "",
            0.0,
            o.pickup_lat + north,
            o.pickup_lon + east,
            o.dropoff_lat + north,
            o.dropoff_lon + east,
            o.price,
        )
        for o in orders
        for north, east in shifts
    ]


@dataclass(slots=True)
class _LoadCar:
    at: Waypoint
    """Where it is, or with a plan where its leg began."""
    plan: Plan = ()
    version: int = -1
    last_stop: tuple[str, str] | None = None


class LoadFleet:
    """The riders and the cars."""

    def __init__(self, orders: list[Order], cars: int) -> None:
        self.chance = chance = random.Random(0)
        self.reports_per_s = cars / REPORT_EVERY_S
        self._templates, self._serials = itertools.cycle(orders), itertools.count()
        self._cars = {
            f"c{number}": _LoadCar(
                Waypoint(
                    order.dropoff_lat + chance.gauss(0, 1e-3), order.dropoff_lon + chance.gauss(0, 1e-3), 0.0
                )
            )
            for number, order in zip(range(cars), itertools.cycle(orders))
        }
        self._turns = itertools.cycle(self._cars.items())

    def order(self, due: float) -> Order:
        real = next(self._templates)
        points = real.pickup_lat, real.pickup_lon, real.dropoff_lat, real.dropoff_lon
        return Order(f"o{next(self._serials)}", due, *points, real.price)

    def reports(self, count: int, now: float) -> list[DriverEvent]:
        """The next cars' positions, each behind any stops that it has made. An idle one is some twenty metres on."""
        events: list[DriverEvent] = []
        for name, car in itertools.islice(self._turns, count):
            if car.plan and car.plan[0].at <= now:
                events += self._make_stops(name, car, now)
            at = car.at
            if car.plan:
                stop = car.plan[0]
                share = max(now - at.time, 0.0) / max(stop.at - at.time, 1e-9)
                lat, lon = at.lat + share * (stop.lat - at.lat), at.lon + share * (stop.lon - at.lon)
            else:
                step = _STEP_DEGREES if self.chance.getrandbits(1) else -_STEP_DEGREES
                lat, lon = (at.lat + step, at.lon) if self.chance.getrandbits(1) else (at.lat, at.lon + step)
                car.at = Waypoint(lat, lon, now)
            events.append(Position(name, now, lat, lon))
        return events

    def end_a_trip(self, now: float) -> list[DriverEvent]:
        """Have some car make all its stops at once, for a load that is not played on the clock."""
        name, car = next(((name, car) for name, car in self._cars.items() if car.plan), ("", None))
        stops = self._make_stops(name, car, math.inf) if car else []
        return [msgspec.structs.replace(stop, time=now) for stop in stops]

    def observe(self, record: OrderRecord) -> None:
        """Give a car its newest plan."""
        car = self._cars.get(record.driver_id or "")
        if car and record.plan is not None and record.origin and (record.version or 0) > car.version:
            car.plan, car.at, car.version = record.plan, record.origin, record.version or 0
            if car.plan and (car.plan[0].order_id, car.plan[0].kind) == car.last_stop:
                car.plan = car.plan[1:]

    def past(self, grid: Grid, settings: Settings, seconds: float) -> dict[int, list[State]]:
        """Work for so many seconds up to now, in process, and give the facts that each partition then has.

        Trips and the forecasts' history are thus those of a steady load, as a burst of orders would not make them.
        """
        dispatcher = Dispatcher(replace(settings, policy="nearest"))
        partition, facts, now = dispatcher.partitions[0], {}, time.time() - seconds
        events: list[Order | DriverEvent] = [
            Online(name, now, car.at.lat, car.at.lon) for name, car in self._cars.items()
        ]
        busy: dict[str, _LoadCar] = {}
        while now < time.time():
            partition.receive(events, now)
            partition.advance(now)
            output = partition.take()
            facts.update(output.changed)
            for record in output.records:
                self.observe(record)
                if isinstance(record, Assigned):
                    busy[record.driver_id] = self._cars[record.driver_id]
            now += _PAST_STEP_S
            busy = {name: car for name, car in busy.items() if car.plan}
            events = [
                stop
                for name, car in busy.items()
                if car.plan[0].at <= now
                for stop in self._make_stops(name, car, now)
            ]
            events += (
                self.order(now)
                for _ in range(math.ceil(_PAST_STEP_S * ORDERS_PER_S * len(self._cars) / CARS))
            )
        states = [state for state in facts.values() if state is not None]
        return regrid({0: states}, dispatcher.grid, grid, settings, dispatcher.travel)

    def _make_stops(self, name: str, car: _LoadCar, now: float) -> list[DriverEvent]:
        events: list[DriverEvent] = []
        while car.plan and (stop := car.plan[0]).at <= now:
            car.plan, car.at = car.plan[1:], Waypoint(stop.lat, stop.lon, stop.at)
            car.last_stop = stop.order_id, stop.kind
            events.append((PickedUp if stop.kind == "pickup" else DroppedOff)(name, stop.at, stop.order_id))
        return events
