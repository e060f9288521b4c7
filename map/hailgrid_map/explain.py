"""Why an order got that driver or none, in words. It says only what the records show.

A record with no `nearest_s` does not show that no driver was near: none is noted for a booking, or for a shared ride.
"""

from hailgrid.model import Assigned, Released, Unassigned
from hailgrid.settings import Settings
from hailgrid_map.stories import Story
from hailgrid_map.words import duration

UNEXPLAINED = "The map has seen no decision on it."

_SAME_S = 1.0
_ON_TIME_S = 60.0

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
    "too_few_seats": "It expired with no car in reach that had enough seats",
    "past_end_of_shift": "It expired, since the drivers in reach would have worked past their shifts",
    "kept_for_booking": "It expired, since the cars in reach were kept for bookings",
    "outside_service_area": "The pickup is outside the service area",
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
_AFTER_A_WAIT = ("cancelled_by_rider", "no_driver_in_reach", "no_suitable_driver", "not_matched_in_time")


def why(story: Story, now: float, settings: Settings) -> list[str]:
    """Sentences that explain how the order stands. Its trip says how; a record that disagrees is out of date."""
    trip, record = story.trip, story.record
    if trip and trip.state in ("booked", "waiting"):
        return _why_waiting(story, now, settings)
    if isinstance(record, Assigned) and (trip is None or trip.driver_id == record.driver_id):
        return [*_how_it_goes(story, record, now), *_why_assigned(story, record)]
    if isinstance(record, Unassigned) and not isinstance(record, Released):
        return _why_lost(story, record, settings)
    if trip and trip.reason and not trip.is_open:
        return [f"{_reason(trip.reason)}."]
    return [UNEXPLAINED]


def _why_waiting(story: Story, now: float, settings: Settings) -> list[str]:
    assert story.trip is not None
    trip, wanted_at = story.trip, now if story.wanted_at is None else story.wanted_at
    reason = trip.reason or (story.record.reason if isinstance(story.record, Released) else None)
    again = [f"{_reason(reason)}, so it is being matched again."] if reason else []
    if trip.state == "booked" or (story.is_booking and wanted_at > now):
        notes = {
            "A car is being sought.": trip.state == "waiting" and not again,
            f"The desk has reserved driver {trip.reserved_for}.": trip.reserved_for,
            "No car at work can be there in time.": trip.at_risk,
        }
        booked = f"It is booked for {duration(max(wanted_at - now, 0))} from now."
        return [*again, booked, *(note for note, holds in notes.items() if holds)]
    waited = f"It has waited {duration(max(now - wanted_at, 0))}"
    if again:  # A release may start its time to expire anew.
        return [*again, f"{waited} in all."]
    return [f"{waited}, of at most {duration(settings.expire_after_s)}.", _policy(settings.policy)]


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
    release = next((each for each in story.releases if each.attempt == record.attempt - 1), None)
    if record.policy == "driver":
        return [f"Driver {record.driver_id} had already picked the rider up, and its report came late."]
    if record.policy == "operator":
        return [f"The desk chose driver {record.driver_id}."]
    if release and release.reason == "reassigned":
        return _why_moved(story, record)
    if release and story.is_rescue(release):
        away = duration(max(record.pickup_at - record.time, 0))
        moved = (
            f"so the order was rescued from {release.driver_id} by {record.driver_id}, who was {away} away."
        )
        return [f"{_reason(release.reason).replace('The driver', 'Its earlier driver')}, {moved}"]
    if record.policy == "rank":
        return [
            *_earlier_drivers(story, record),
            f"It was the turn of driver {record.driver_id} at the rank.",
        ]
    return [*_earlier_drivers(story, record), *_why_chosen(story, record)]


def _earlier_drivers(story: Story, record: Assigned | Unassigned) -> list[str]:
    """What became of the attempts before a record's."""
    sentences = [
        f"{reason.replace('The driver', f'Driver {release.driver_id}')}."
        if (reason := _reason(release.reason)).startswith("The driver ") and release.driver_id
        else f"{reason}, and its driver lost it."
        for release in story.releases
        if release.attempt < record.attempt
    ]
    return sentences or (["It had lost an earlier driver."] if record.attempt > 1 else [])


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


def _why_chosen(story: Story, record: Assigned) -> list[str]:
    wanted_at = story.wanted_at
    if story.is_booking and wanted_at is not None and record.time < wanted_at:
        late_s = record.pickup_at - wanted_at
        due = "on time" if late_s <= _ON_TIME_S else f"{duration(late_s)} late"
        ahead = duration(wanted_at - record.time)
        return [
            f"Driver {record.driver_id} was given this booking {ahead} before its time, to be there {due}."
        ]
    sentences = [_how_near(record)]
    held_s = 0.0 if wanted_at is None else (record.cause_time or record.time) - wanted_at
    if record.attempt == 1 and held_s >= _SAME_S:
        waited = "It waited {} for a driver." if record.nearest_s is None else "The policy held it for {}."
        sentences.append(waited.format(duration(held_s)))
    if others := len({stop.order_id for stop in record.plan}) - 1:
        sentences.append(f"The driver's plan has {others} other order{'s' * (others > 1)}.")
    return [*sentences, _policy(record.policy)] if record.attempt == 1 else sentences


def _how_near(record: Assigned) -> str:
    drive_s, nearest_s = record.pickup_at - record.time, record.nearest_s
    said = f"Driver {record.driver_id} was {'at' if drive_s < _SAME_S else f'{duration(drive_s)} from'} the pickup"
    then = "when the order began to wait" + (" again" if record.attempt > 1 else "")
    if nearest_s is None:
        return f"{said}."
    if abs(drive_s - nearest_s) < _SAME_S:
        return f"{said}; none was nearer {then}."
    if drive_s < nearest_s:
        return f"{said}. The nearest was {duration(nearest_s)} away {then}."
    gone = "was taken, moved on or was kept for another order"
    return f"{said}. Another was {duration(nearest_s)} away {then}, but {gone}."


def _why_lost(story: Story, record: Unassigned, settings: Settings) -> list[str]:
    wanted_at, earlier = story.wanted_at, _earlier_drivers(story, record)
    if wanted_at is None or record.time < wanted_at or record.reason not in _AFTER_A_WAIT:
        return [*earlier, f"{_reason(record.reason)}."]
    ended = f"{_reason(record.reason)} after {duration(record.time - wanted_at)}."
    if record.driver_id is not None:
        return [*earlier, ended, f"Driver {record.driver_id} was on the way, and is free of it."]
    if earlier:
        return [*earlier, "No other driver took it.", ended]
    if record.reason in ("no_driver_in_reach", "no_suitable_driver"):
        return [ended, f"No driver who could serve it was within {duration(settings.max_pickup_s)}."]
    if record.nearest_s is None:
        return [ended, "It had no driver yet."]
    nearest = f"The nearest driver was {duration(record.nearest_s)} away when it began to wait"
    return [ended, f"{nearest}, but the policy did not match them in time.", _policy(settings.policy)]


def _policy(name: str) -> str:
    rule = _POOLING if name.startswith("pool-") else _POLICIES.get(name)
    return f"The policy, {name}, {rule}." if rule else f"The policy is {name}."


def _reason(reason: str) -> str:
    return _REASONS.get(reason) or f"The reason: {reason.replace('_', ' ')}"
