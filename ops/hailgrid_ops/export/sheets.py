"""`trips.csv` and `earnings.csv`, the files that people read."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from hailgrid_ops.export.span import Span
from hailgrid_service.records.past import PastOrder, PastSpell

TRIP_COLUMNS = (
    *("order_id", "outcome", "reason", "driver_id"),
    *("ordered_at", "pickup_after", "assigned_at", "arrived_at", "pickup_at", "dropoff_at", "ended_at"),
    *(
        "wait_s",
        "ride_s",
        "price",
        "fare",
        "distance_m",
        "distance_from",
        "pickup_inferred",
        "dropoff_inferred",
    ),
    *("seats", "pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon", "erased"),
)
EARNINGS_COLUMNS = ("driver_id", "hours", "break_hours", "trips", "distance_km", "takings", "street_hails")


def trip_row(order: PastOrder, span: Span) -> tuple[object, ...]:
    """An order's row of `trips.csv`. It has only times that have come to pass, never expected ones."""
    trip, pickup_at, dropoff_at = order.trip, order.pickup_at, order.dropoff_at
    times = (order.assigned_at, trip.arrived_at, pickup_at, dropoff_at, order.ended_at)
    distance_m, source = order.distance
    return (
        *(trip.order_id, trip.state, trip.reason, order.driver_id),
        *map(span.text, (order.ordered_at, trip.pickup_after, *times)),
        None if pickup_at is None else round(max(pickup_at - order.due_at, 0.0), 1),
        None if pickup_at is None or dropoff_at is None else round(dropoff_at - pickup_at, 1),
        *(trip.price, trip.fare, None if distance_m is None else round(distance_m), source),
        None if pickup_at is None else _truth(order.pickup_inferred),
        None if dropoff_at is None else _truth(trip.inferred),
        *(trip.seats, trip.pickup_lat, trip.pickup_lon, trip.dropoff_lat, trip.dropoff_lon),
        _truth(order.erased),
    )


def _truth(value: bool | None) -> str:
    return "true" if value else "false"


@dataclass(slots=True)
class Earned:
    """One driver's figures."""

    hours: float = 0.0
    break_hours: float = 0.0
    trips: int = 0
    distance_km: float = 0.0
    takings: float = 0.0
    street_hails: int = 0


class Earnings:
    """Adds up each driver's completed trips, and its time on duty within the period."""

    def __init__(self) -> None:
        self.drivers: defaultdict[str, Earned] = defaultdict(Earned)

    def add_order(self, order: PastOrder) -> None:
        """A completed trip takes in the meter's fare, or else its price."""
        trip = order.trip
        if trip.state == "completed" and order.driver_id is not None:
            earned = self.drivers[order.driver_id]
            earned.trips += 1
            earned.distance_km += (order.distance[0] or 0.0) / 1000
            earned.takings += (trip.price or 0.0) if trip.fare is None else trip.fare

    def add_spells(self, spells: Iterable[PastSpell], start: float, end: float) -> None:
        """Count the parts of these spells that lie between two times."""
        for spell in spells:
            if (hours := (min(spell.ended_at, end) - max(spell.began_at, start)) / 3600) <= 0:
                continue
            earned = self.drivers[spell.driver_id]
            if spell.kind == "break":
                earned.break_hours += hours
            else:
                earned.hours += hours
            earned.street_hails += spell.kind == "hailed" and spell.began_at >= start

    def rows(self) -> Iterator[tuple[object, ...]]:
        """Those of `earnings.csv`, by driver."""
        for driver_id, each in sorted(self.drivers.items()):
            hours = round(each.hours, 3), round(each.break_hours, 3)
            yield (
                driver_id,
                *hours,
                each.trips,
                round(each.distance_km, 3),
                round(each.takings, 2),
                each.street_hails,
            )
