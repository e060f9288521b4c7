"""What the panel over the map says of one order or one driver."""

from hailgrid.model import FleetRecord
from hailgrid.owners.protocol.admission import on_earth
from hailgrid_map.cars import in_units
from hailgrid_map.explain import UNEXPLAINED, why
from hailgrid_map.history import history
from hailgrid_map.state import Json, MapState, Show
from hailgrid_map.words import duration


def of_order(state: MapState, order_id: str, show: Show = None) -> Json | None:
    """None if the map knows no such order."""
    scene = state.scene_for(show)
    if (story := scene.stories.by_id.get(order_id)) is None:
        return None
    trip, reasons = story.trip, why(story, scene.clock(state.now()), state.settings_of(scene))
    ends = [(trip.pickup_lat, trip.pickup_lon), (trip.dropoff_lat, trip.dropoff_lon)] if trip else []
    return {
        "id": order_id,
        "status": story.stage,
        "history": history(story),
        "why": reasons,
        "is_explained": reasons != [UNEXPLAINED],
        "ends": [in_units(*end) for end in ends[: 1 if trip and trip.open_ended else 2] if on_earth(*end)],
        "car": trip.driver_id if trip and trip.is_open else None,
    }


def of_driver(state: MapState, driver_id: str, show: Show = None) -> Json | None:
    """None if the map knows no such driver."""
    scene = state.scene_for(show)
    if (record := scene.cars.record_of(driver_id)) is None:
        return None
    return {
        "id": driver_id,
        "status": record.state,
        "facts": _facts(record, scene.clock(state.now())),
        "plan": [{"order_id": stop.order_id, "kind": stop.kind, "at": stop.at} for stop in record.plan],
    }


def _facts(record: FleetRecord, now: float) -> list[str]:
    facts = [f"Seats taken: {record.seats_taken} of {record.seats}."]
    if record.tags:
        facts.append(f"Tags: {', '.join(record.tags)}.")
    if record.rank:
        facts.append(
            f"At the rank {record.rank}" + (f", in place {record.rank_place}." if record.rank_place else ".")
        )
    if record.idle_since is not None:
        facts.append(f"It has waited {duration(round(max(now - record.idle_since, 0)))} for work.")
    if record.sends_positions:
        facts.append(f"Its last position is {duration(round(max(now - record.position_time, 0)))} old.")
    elif record.state != "offline":
        facts.append("It sends no positions, so it is drawn where its plan would have it.")
    return facts
