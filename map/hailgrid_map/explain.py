"""An order's history in words, and why it got that driver or none. It says only what the records show."""

from hailgrid.model import (
    Accepted,
    Arrived,
    Assigned,
    Cancel,
    Change,
    Declined,
    DroppedOff,
    Override,
    PickedUp,
    Released,
    Trip,
    Unassigned,
)
from hailgrid.settings import Settings
from hailgrid_map.stories import Story, StoryStep
from hailgrid_map.words import duration

_SAME_S = 1.0
_MOVE_S = 5.0

_POLICIES = {
    "nearest": "gives each order, as soon as it can, the nearest free driver",
    "batch": "matches a round's orders together, for the least total time to pickup",
    "multi-req": "matches all waiting orders together, and holds one back while a nearer driver is likely to appear",
    "lookahead": "weighs each match against the orders and drivers that are likely to come",
    "nadap": "draws a driver at random, with odds planned from past demand",
    "lp-matcher": "follows a plan made from past demand",
    "earliest": "takes the driver who can get there first",
    "max-margin": "takes the driver for whom the order adds most profit",
    "hitch": "takes a driver whose own route is much the same as the rider's",
}
_POOLING = "adds orders to cars' routes, keeping the promises made to their riders"

_REASONS = {
    "cancelled_by_rider": "The rider cancelled",
    "no_driver_in_reach": "It expired with no driver in reach",
    "no_suitable_driver": "It expired with no driver in reach who met its requirements",
    "driver_unsuited": "The car no longer had the tags or the seats that the order needs",
    "not_matched_in_time": "It expired unmatched",
    "dispatch_fault": "It was set aside, because deciding on it or on its driver raised an error",
    "declined_too_often": "It expired because too many drivers had declined it",
    "stale_on_arrival": "It was past its deadline when it reached the dispatcher",
    "price_too_high": "The fare was more than the rider was willing to pay",
    "no_driver_at_once": "No driver suited it when it came, and this policy lets no order wait",
    "dropoff_by_too_soon": "Even the direct ride would end after its drop-off deadline",
    "driver_declined": "The driver declined",
    "driver_offline": "The driver went offline",
    "driver_silent": "The driver fell silent",
    "driver_stalled": "The driver was getting no nearer",
    "driver_late": "The driver would have missed the pickup deadline",
    "driver_hailed": "The driver took a rider from the street",
    "driver_loaded": "The driver turned out to have another rider on board",
    "not_accepted": "The driver did not accept in time",
    "picked_up_by_another": "Another driver had already picked the rider up",
    "order_changed": "The changed order no longer fitted the driver's plan",
    "operator": "The desk stepped in",
    "reassigned": "A better match was found",
    "no_show": "The rider did not show up",
}
_RESCUES = ("driver_stalled", "driver_late", "driver_silent")
_CANCELS = {"no_show": "The rider was reported as a no-show", "operator": "The desk asked to cancel"}
_OVERRIDES = {
    "unassign": "The desk asked to take it from its driver",
    "finish": "The desk asked to close the trip",
}


def history(story: Story) -> list[tuple[float, str]]:
    """Times and what happened then, in order."""
    lines = [(story.ordered_at, _placed(story.trip))] if story.trip and story.ordered_at is not None else []
    # A phone's clock may be behind, so a driver's stops are put no earlier than its first assignment.
    given = {step.driver_id: step.time for step in reversed(story.steps) if isinstance(step, Assigned)}

    def place(step: StoryStep) -> tuple[float, int]:
        if isinstance(step, PickedUp | DroppedOff):
            return max(step.time, given.get(step.driver_id, step.time)), 2
        return step.time, isinstance(step, Assigned | Unassigned | Trip)

    return lines + [(step.time, _told(step, story)) for step in sorted(story.steps, key=place)]


def why(story: Story, now: float, settings: Settings) -> list[str]:
    """Sentences that explain the order's latest record, or its wait."""
    trip, record = story.trip, story.record
    if trip and trip.state == "booked":
        return [f"It is booked for {duration(max((story.wanted_at or now) - now, 0))} from now."]
    if isinstance(record, Assigned):
        return [*_how_it_goes(story, record, now), *_why_assigned(story, record)]
    if record and not isinstance(record, Released):
        return _why_lost(story.wanted_at, record, settings)
    since = record.time if record else story.wanted_at
    if since is None or (trip and trip.state != "waiting" and not record):
        return ["The map has seen no decision on it."]
    again = [f"{_reason(record)}, so it is being matched again."] if record else []
    waited = f"It has waited {duration(max(now - since, 0))}, of at most {duration(settings.expire_after_s)}."
    return [*again, waited, _policy(settings.policy)]


def _how_it_goes(story: Story, record: Assigned, now: float) -> list[str]:
    ride = story.trip
    if ride and ride.state == "assigned" and ride.overdue:
        return [
            f"The pickup was promised {duration(max(now - record.pickup_at, 0))} ago, and has not been made."
        ]
    if ride and ride.inferred:
        stop = "drop-off" if ride.state == "completed" else "pickup"
        return [
            f"The driver has not reported the {stop}. The dispatcher inferred it, and a report would override that."
        ]
    return []


def _why_assigned(story: Story, record: Assigned) -> list[str]:
    """A driver that the policy did not choose is not explained by the policy."""
    releases = [
        step for step in story.steps if isinstance(step, Released) and step.attempt == record.attempt - 1
    ]
    if record.policy == "driver":
        return [f"Driver {record.driver_id} had already picked the rider up, and its report came late."]
    if record.policy == "operator":
        return [f"The desk chose driver {record.driver_id}."]
    if releases and releases[-1].reason == "reassigned":
        return _why_moved(story, record)
    if releases and _is_rescue(story, releases[-1]):
        away = duration(max(record.pickup_at - record.time, 0))
        moved = f"so the order was rescued from {releases[-1].driver_id} by {record.driver_id}, who was {away} away."
        return [f"{_reason(releases[-1]).replace('The driver', 'Its earlier driver')}, {moved}"]
    return _why_chosen(story.wanted_at, record)


def _why_moved(story: Story, record: Assigned) -> list[str]:
    """A sentence for each move. Times are against the pickup that came with the assignment before."""
    given = {step.attempt: step for step in story.steps if isinstance(step, Assigned)}
    sentences = []
    for step in story.steps:
        if (
            isinstance(step, Released)
            and step.reason == "reassigned"
            and (new := given.get(step.attempt + 1))
        ):
            moved, old = f"It was moved from {step.driver_id} to {new.driver_id}", given.get(step.attempt)
            if old is None:
                sentences.append(f"{moved}.")
            elif (sooner_s := old.pickup_at - new.pickup_at) >= _SAME_S:
                sentences.append(f"{moved}, who comes {duration(sooner_s)} sooner.")
            else:
                later = f"{duration(-sooner_s)} later" if -sooner_s >= _SAME_S else "as soon"
                sentences.append(
                    f"{moved}, who comes {later}, so that {step.driver_id} can save other riders more."
                )
    return sentences or [f"It was moved to {record.driver_id}."]


def _is_rescue(story: Story, release: Released) -> bool:
    """In a rescue the next driver is held beforehand, so the assignment follows at once."""
    later = (
        step for step in story.steps if isinstance(step, Assigned) and step.attempt == release.attempt + 1
    )
    return release.reason in _RESCUES and any(step.time - release.time < _MOVE_S for step in later)


def _why_chosen(wanted_at: float | None, record: Assigned) -> list[str]:
    drive_s, nearest_s = record.pickup_at - record.time, record.nearest_s
    where = "at" if drive_s < _SAME_S else f"{duration(drive_s)} from"
    said = f"Driver {record.driver_id} was {where} the pickup"
    if nearest_s is None:
        sentences = [f"{said}. No driver was in reach when the order began to wait."]
    elif abs(drive_s - nearest_s) < _SAME_S:
        sentences = [f"{said}; none was nearer when the order began to wait."]
    elif drive_s < nearest_s:
        sentences = [f"{said}. The nearest was {duration(nearest_s)} away when the order began to wait."]
    else:
        sentences = [
            f"{said}. Another was {duration(nearest_s)} away when the order began to wait, "
            "but was taken, moved on or was kept for another order."
        ]
    if (
        wanted_at is not None
        and record.attempt == 1
        and (held_s := (record.cause_time or record.time) - wanted_at) >= _SAME_S
    ):
        waited = "It waited {} for a driver." if nearest_s is None else "The policy held it for {}."
        sentences.append(waited.format(duration(held_s)))
    if others := len({stop.order_id for stop in record.plan}) - 1:
        sentences.append(f"The driver's plan has {others} other order{'s' * (others > 1)}.")
    return [*sentences, _policy(record.policy)]


def _why_lost(wanted_at: float | None, record: Unassigned, settings: Settings) -> list[str]:
    waited = record.reason in (
        "cancelled_by_rider",
        "no_driver_in_reach",
        "no_suitable_driver",
        "not_matched_in_time",
    )
    if wanted_at is None or record.time < wanted_at or not waited:
        return [f"{_reason(record)}."]
    first = f"{_reason(record)} after {duration(record.time - wanted_at)}."
    if record.driver_id is not None:
        return [first, f"Driver {record.driver_id} was on the way, and is free of it."]
    if record.nearest_s is None:
        reach = duration(settings.max_pickup_s)
        return [first, f"No driver who could serve it was within {reach} when it began to wait."]
    nearest = f"The nearest driver was {duration(record.nearest_s)} away when it began to wait"
    return [first, f"{nearest}, but the policy did not match them in time.", _policy(settings.policy)]


def _policy(name: str) -> str:
    rule = _POOLING if name.startswith("pool-") else _POLICIES.get(name)
    return f"The policy, {name}, {rule}." if rule else f"The policy is {name}."


def _reason(record: Unassigned) -> str:
    return _REASONS.get(record.reason) or f"The reason: {record.reason.replace('_', ' ')}"


def _placed(trip: Trip) -> str:
    seats = f", for {trip.seats} seats" if trip.seats not in (None, 1) else ""
    return f"Ordered{seats}" + ("" if trip.price is None else f", at a price of {trip.price:,.2f}")


def _told(step: StoryStep, story: Story) -> str:
    match step:
        case Assigned(policy="operator" | "driver"):
            return f"Assigned to {step.driver_id} by " + (
                "the desk" if step.policy == "operator" else "its own pickup"
            )
        case Assigned():
            return f"Assigned to {step.driver_id} by zone {step.zone}"
        case Released(reason="reassigned"):
            return f"Moved from {step.driver_id}"
        case Released(reason=reason) if _is_rescue(story, step):
            return f"Rescued from {step.driver_id}: {reason.replace('_', ' ')}"
        case Unassigned():
            return f"{str(step.__struct_config__.tag).capitalize()}: {step.reason.replace('_', ' ')}"
        case Cancel():
            return _CANCELS.get(step.reason or "", "The rider asked to cancel")
        case Change():
            return "A change was asked for" if step.dropoff_lat is None else "A new destination was asked for"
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
