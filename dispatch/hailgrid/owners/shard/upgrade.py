"""Drivers' records as earlier releases stored them."""

from hailgrid.model import Order
from hailgrid.owners.protocol.messages import Ticket
from hailgrid.owners.protocol.state import DriverRecord, RideRecord
from hailgrid.owners.shard.approach import aim
from hailgrid.owners.shard.rides import stop_of, waiting_rides


def upgrade(record: DriverRecord, now: float) -> None:
    """Fill in what a record lacks."""
    if record.tickets is not None:
        _make_rides(record, record.tickets, now)
        record.tickets = None
        aim(record, afresh=True)
    if record.max_trips is None and record.driver.trips_left is not None:
        record.max_trips, record.trips_begun = record.driver.trips_left + len(waiting_rides(record)), 0


def _make_rides(record: DriverRecord, tickets: dict[str, Ticket], now: float) -> None:
    """Format 1 kept an order's ticket only until its pickup."""
    for stop in record.driver.plan:
        if stop.kind == "pickup":
            dropoff_at = stop_of(record, stop.order_id, "dropoff").at
            ride = RideRecord(
                tickets[stop.order_id], "assigned", now, stop.at, dropoff_at, stop.at, dropoff_at
            )
        else:
            order = Order(stop.order_id, now, stop.lat, stop.lon, stop.lat, stop.lon, seats=stop.seats)
            ride = RideRecord(
                Ticket(order, max(stop.at - now, 0.0)), "on_board", now, now, stop.at, now, stop.at
            )
            ride.pickup_reported, ride.has_trip = True, False
        record.rides.setdefault(stop.order_id, ride)
