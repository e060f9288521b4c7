"""Whether a driver gets orders and why not, and the state that the fleet topic gives it."""

from typing import Literal

from hailgrid.model import DriverState, FleetRecord, Heading
from hailgrid.model.plan import seats_taken
from hailgrid.owners.protocol.state import DriverRecord
from hailgrid.owners.shard.approach import THERE_M
from hailgrid.travel.sphere import great_circle_m

Bar = Literal[
    "silent",
    "offline",
    "hailed",
    "disputed",
    "move",
    "open_ended",
    "away",
    "paused",
    "stalled",
    "no_trips_left",
]
"""A reason for which a driver gets no new order, the strongest first.

`disputed` is a rider who is not in its plan, until the zone rules. `open_ended` is a ride whose end nobody knows.
"""

_DESK_REFUSALS: dict[Bar | None, str] = {
    "silent": "driver_silent",
    "offline": "driver_offline",
    "hailed": "driver_busy",
    "disputed": "driver_busy",
    "move": "driver_busy",
    "open_ended": "driver_busy",
    "away": "driver_away",
    "paused": "driver_paused",
}


def why_no_orders(record: DriverRecord) -> Bar | None:
    """The strongest reason for which a driver gets no new order, or None if it gets them."""
    if not record.driver.online:
        return "silent" if record.silent else "offline"
    return held_by(record) or ("no_trips_left" if record.driver.trips_left == 0 else None)


def held_by(record: DriverRecord) -> Bar | None:
    """The strongest of those reasons that leave a driver at work. It may hold of one who is off duty too."""
    pauses = record.pauses
    if "hailed" in pauses:
        return "hailed"
    for ride in record.past_rides.values():
        if ride.stage == "disputed":
            return "disputed"
    if "move" in pauses:
        return "move"
    for stop in record.driver.plan:
        if stop.open_ended:
            return "open_ended"
    if not pauses:
        return None
    return "away" if "away" in pauses else "paused" if "paused" in pauses else "stalled"


def refusal_of_desk(record: DriverRecord) -> str | None:
    """Why not even the desk can give a driver an order. It may choose a stalled one."""
    return _DESK_REFUSALS.get(why_no_orders(record))


def is_current(record: DriverRecord, version: int | None) -> bool:
    """Whether a zone may book a driver by its copy of this version. The rule book counts the trips left."""
    return record.driver.version == version and why_no_orders(record) in (None, "no_trips_left")


def state_of(record: DriverRecord) -> DriverState:
    """A driver's state in one word."""
    driver = record.driver
    if record.silent:
        return "silent"
    if pauses := record.pauses:
        if "hailed" in pauses or "stalled" in pauses:
            return "hailed" if "hailed" in pauses else "stalled"
        if driver.online and ("away" in pauses or "paused" in pauses):
            return "away" if "away" in pauses else "paused"
    if driver.plan:  # Each rider who has yet to board has two stops in it.
        return "carrying" if len(driver.plan) < 2 * len(record.rides) else "to_pickup"
    if not driver.online or driver.trips_left == 0:
        return "offline"
    return "repositioning" if _open_advice(record) else "idle"


def _open_advice(record: DriverRecord) -> Heading | None:
    """Where a car has been advised to go, until it is there."""
    heading = record.driver.heading
    return (
        Heading(*heading) if heading and great_circle_m(record.lat, record.lon, *heading) > THERE_M else None
    )


def fleet_record(record: DriverRecord, state: DriverState, now: float, run: str | None) -> FleetRecord:
    """What the fleet topic says of a driver."""
    driver, entry = record.driver, record.driver.rank_entry
    return FleetRecord(
        driver.driver_id,
        now,
        state,
        driver.version,
        driver.plan,
        driver.origin,
        record.lat,
        record.lon,
        record.position_time,
        driver.usable,
        driver.seats,
        seats_taken(driver.plan),
        record.sends_positions,
        record.behind_s,
        driver.trips_left,
        driver.end_time,
        driver.dest_lat,
        driver.dest_lon,
        driver.min_share,
        driver.tags,
        driver.cost_per_km,
        _open_advice(record),
        rank=entry.rank if entry else None,
        rank_since=entry.since if entry else None,
        rank_place=record.rank_stay.place if entry and record.rank_stay and driver.usable else None,
        idle_since=driver.idle_since if driver.usable else None,
        run=run,
    )
