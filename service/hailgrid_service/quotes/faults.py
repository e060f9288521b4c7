"""The dispatcher's reasons for refusing an event, each with the field at fault and a sentence."""

from hailgrid.model import Event
from hailgrid.owners.protocol.admission import MAX_AHEAD_S, MAX_BOOKING_S
from hailgrid_service.problems import Problem

_OFF_ROAD = "the point is too far from any road"
_FAULTS = {
    "bad_time": ("time", "this cannot be a time in Unix seconds"),
    "dated_in_future": (
        "time",
        f"this is over {MAX_AHEAD_S:g} s ahead; check the clock, or book with pickup_after",
    ),
    "bad_pickup_after": ("pickup_after", f"a booking may be up to {MAX_BOOKING_S / 86_400:g} days ahead"),
    "bad_deadline": ("pickup_by", "pickup_by and dropoff_by cannot be before the order is ready"),
    "outside_service_area": ("pickup_lat", "the pickup is in no service area"),
    "pickup_too_far_from_road": ("pickup_lat", _OFF_ROAD),
    "dropoff_too_far_from_road": ("dropoff_lat", _OFF_ROAD),
    "via_too_far_from_road": ("via", _OFF_ROAD),
    "dropoff_by_too_soon": ("dropoff_by", "even the direct ride would be late"),
    "price_too_high": ("willing_to_pay", "the tariff asks more"),
    "bad_coordinates": ("dropoff_lat", "dropoff_lat and dropoff_lon go together"),
    "nothing_to_change": ("dropoff_lat", "give dropoff_lat and dropoff_lon, or pickup_after"),
    "bad_destination": ("dest_lat", "dest_lat and dest_lon go together"),
    "bad_end_time": ("end_time", "a shift cannot end before it begins"),
    "bad_until": ("until", "a break cannot end before it begins"),
}


def problem_of(fault: str, event: Event, within: str = "") -> Problem:
    """The answer to an event with this fault. `within` is the event's place in an array, such as `[2].`."""
    field, detail = _FAULTS.get(fault, (fault.removeprefix("bad_"), "this is outside its limits"))
    if field == "pickup_by" and getattr(event, field, None) is None:
        field = "dropoff_by"
    return Problem(422, fault, detail, within + field)
