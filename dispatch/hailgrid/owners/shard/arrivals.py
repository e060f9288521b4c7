"""A driver's own word that it waits for its rider, and when that is no longer believed."""

import math

from hailgrid.owners.protocol.state import DriverRecord, RideRecord
from hailgrid.travel.sphere import great_circle_m

FAR_OFF_M = 500.0
"""A car that is seen this far from a pickup does not wait there, whatever its driver says."""

BELIEVED_S = 3600.0
"""Nor does one that has waited this long. That ends the false word of a car that sends no positions."""


def awaits_rider(ride: RideRecord) -> bool:
    """Whether the driver is taken to wait at a ride's pickup, on its own word."""
    return ride.arrived_at is not None and ride.stage == "assigned"


def is_far_off(record: DriverRecord, ride: RideRecord) -> bool:
    """Whether the car was last seen too far from a pickup to be waiting there."""
    order = ride.ticket.order
    gap_m = great_circle_m(record.lat, record.lon, order.pickup_lat, order.pickup_lon)
    return record.sends_positions and gap_m > FAR_OFF_M


def believed_until(ride: RideRecord) -> float:
    """When an arrival lapses by itself. A car that is early for a booking waits from the booked time."""
    if ride.arrived_at is None:
        return math.inf
    return max(ride.arrived_at, ride.ticket.order.ready_at) + BELIEVED_S


def has_lapsed(record: DriverRecord, ride: RideRecord, known_at: float) -> bool:
    """Whether an arrival is too old, or the car has been seen far off since."""
    return ride.arrived_at is not None and (
        believed_until(ride) <= known_at
        or (record.position_time > ride.arrived_at and is_far_off(record, ride))
    )
