"""An order's history in words, with causes before their effects however wrong the senders' clocks are."""

import math
from typing import NamedTuple

from hailgrid.model import (
    Accepted,
    Arrived,
    Assigned,
    Cancel,
    Cancelled,
    Change,
    Declined,
    DroppedOff,
    Override,
    PickedUp,
    Released,
    Trip,
    Unassigned,
)
from hailgrid_map.stories import Story, StoryStep

_TURNS = (Assigned, Accepted, Arrived, Declined, PickedUp, DroppedOff, Trip, Unassigned)
"""The order of one attempt's steps that have the same time."""
_CANCELS = {"no_show": "The rider was reported as a no-show", "operator": "The desk asked to cancel"}
_OVERRIDES = {
    "unassign": "The desk asked to take it from its driver",
    "finish": "The desk asked to close the trip",
}
_ASSIGNERS = {"operator": "the desk", "driver": "its own pickup", "rank": "its turn at the rank"}


class _Slot(NamedTuple):
    time: float
    attempt: float
    turn: int


def history(story: Story) -> list[tuple[float, str]]:
    """Times and what happened then, in order. The dispatcher's records set the bounds of every other time."""
    records, lines, began = story.records, [], -math.inf
    if story.trip and story.ordered_at is not None:
        began = min([story.ordered_at, *(record.time for record in records)])
        lines.append((began, _placed(story.trip)))
    slots = sorted(((_slot(step, story, began), step) for step in story.steps), key=lambda pair: pair[0])
    return lines + [(slot.time, _told(step, story)) for slot, step in slots]


def _slot(step: StoryStep, story: Story, began: float) -> _Slot:
    turn = next((turn for turn, kind in enumerate(_TURNS) if isinstance(step, kind)), -1)
    if isinstance(step, Assigned | Unassigned):
        earlier = (record.time for record in story.records if record.attempt < step.attempt)
        given = (record.time for record in _assignments(story) if record.attempt == step.attempt)
        return _Slot(max([step.time, *earlier, *given]), step.attempt, turn)
    time = max(step.time, began) if math.isfinite(step.time) else began
    if isinstance(step, Cancel | Change | Override):
        cancels = (record.time for record in story.records if isinstance(record, Cancelled))
        return _Slot(min([time, *cancels]) if isinstance(step, Cancel) else time, 0, turn)
    own = [record for record in _assignments(story) if record.driver_id == step.driver_id]
    if not own:
        return _Slot(time, math.inf, turn)
    given_in = next((record for record in reversed(own) if record.time <= time), own[0])
    # A stop may truly come after the release, which is how a late pickup wins.
    releases = (
        record.time
        for record in story.records
        if isinstance(record, Unassigned)
        and record.attempt == given_in.attempt
        and isinstance(step, Accepted | Arrived | Declined)
    )
    return _Slot(max(min([time, *releases]), given_in.time), given_in.attempt, turn)


def _assignments(story: Story) -> list[Assigned]:
    return [record for record in story.records if isinstance(record, Assigned)]


def _placed(trip: Trip) -> str:
    seats = f", for {trip.seats} seats" if trip.seats not in (None, 1) else ""
    price = "" if trip.price is None else f", at a price of {trip.price:,.2f}"
    return f"{'Ordered' if trip.pickup_after is None else 'Booked'}{seats}{price}"


def _told(step: StoryStep, story: Story) -> str:
    match step:
        case Assigned():
            return f"Assigned to {step.driver_id} by {_ASSIGNERS.get(step.policy, f'zone {step.zone}')}"
        case Released(reason="reassigned"):
            return f"Moved from {step.driver_id}"
        case Released(reason=reason) if story.is_rescue(step):
            return f"Rescued from {step.driver_id}: {reason.replace('_', ' ')}"
        case Unassigned():
            return f"{str(step.__struct_config__.tag).capitalize()}: {step.reason.replace('_', ' ')}"
        case Cancel():
            return _CANCELS.get(step.reason or "", "The rider asked to cancel")
        case Change():
            return f"A new {'time' if step.dropoff_lat is None else 'destination'} was asked for"
        case Override():
            return _OVERRIDES.get(step.action, f"The desk asked for driver {step.driver_id}")
        case Trip(state="assigned"):
            return f"Pickup by {step.driver_id} overdue"
        case Trip():
            return f"{'Drop-off' if step.state == 'completed' else 'Pickup'} by {step.driver_id} inferred"
        case Accepted():
            return f"Accepted by {step.driver_id}"
        case Arrived():
            return f"{step.driver_id} has arrived"
        case Declined():
            return f"Declined by {step.driver_id}"
        case PickedUp():
            return f"Picked up by {step.driver_id}"
        case DroppedOff():
            return f"Dropped off by {step.driver_id}"
