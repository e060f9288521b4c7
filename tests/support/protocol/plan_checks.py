"""What must hold of a driver after every commit. Nothing here asks the product's rule book.

A driver's terms are read from the `online` that it sent, and an order's from the order and its changes.
"""

import itertools
import math

from hailgrid.model import Assigned, Change

SLACK_S = 0.01
"""For rounding."""

TERMS = "seats", "online", "end_time", "dest_lat", "dest_lon", "min_share", "tags", "cost_per_km"


def check_versions(ledger, turn):
    """A version never falls, stands for one plan, and rises with each change of the plan or the terms."""
    known = turn.before.driver.version if turn.before else 0
    for version, same in itertools.groupby(turn.records, lambda record: record.version):
        assert version > known, f"{turn.driver_id} published version {version} after {known}"
        assert len({record.plan for record in same}) == 1, f"version {version} has two plans"
        known = version
    if turn.after:
        new = turn.after.driver
        assert new.version >= known, f"{turn.driver_id} went back from version {known} to {new.version}"
        if turn.before and new.version == (old := turn.before.driver).version:
            changed = [name for name in (*TERMS, "trips_left") if getattr(old, name) != getattr(new, name)]
            changed += ["plan"] if _calls(old.plan) != _calls(new.plan) else []
            assert not changed, f"{changed} of {turn.driver_id} changed within version {new.version}"


def check_assignments(ledger, turn):
    """Each plan that takes on orders keeps every rule. A rider who has already boarded is no such choice."""
    present = turn.before.driver.plan if turn.before else ()
    for _, same in itertools.groupby(turn.records, lambda record: record.version):
        records = list(same)
        if given := [each for each in records if isinstance(each, Assigned) and each.policy != "driver"]:
            faults = [_fault(ledger, turn, given, present, online) for online in _onlines(ledger, turn)]
            assert None in faults, f"{faults}: {given}"
        present = records[-1].plan


def check_stored_plan(ledger, turn):
    """Whatever has happened, the pickups that are left suit the car. They also fit a shift that has been cut."""
    if not turn.after:
        return
    plan, onlines = turn.after.driver.plan, _onlines(ledger, turn._replace(before=None), last=True)
    stops = [(stop.order_id, stop.kind) for stop in plan]
    assert len(set(stops)) == len(stops), f"a stop stands twice in {plan}"
    assert {name for name, kind in stops if kind == "dropoff"} == turn.after.rides.keys(), (
        f"rides lack {plan}"
    )
    faults = [_unsuited(ledger, turn.driver_id, plan, online) for online in onlines]
    assert None in faults, f"{faults}: {turn.driver_id} keeps {plan} after {onlines}"
    before, after = turn.before, turn.after
    was_cut = before and _or_never(after.driver.end_time) < _or_never(before.driver.end_time)
    # A later position or stop in the same commit may show the car to be late, which is nobody's choice.
    if was_cut and after.position_time <= max(before.position_time, after.online_time) and _fetches(plan):
        fits = [_done_at(ledger, plan, online) <= _or_never(online.end_time) + SLACK_S for online in onlines]
        assert any(fits), f"past_end_of_shift: {turn.driver_id} keeps {plan} after {onlines}"


def check_trip_count(ledger, turn):
    """From one `online` to the next, a driver is given at most `max_trips` orders that it does not lose."""
    if not turn.after:
        return
    trips = ledger.shift_trips[turn.driver_id]
    if not turn.before or turn.before.online_time != turn.after.online_time:
        trips.clear()  # This commit's records may be from before the `online`, so they are not counted.
    else:
        for record in turn.records:
            chosen = isinstance(record, Assigned) and record.policy != "driver"
            (trips.add if chosen else trips.discard)(record.order_id)
    onlines = _onlines(ledger, turn._replace(before=None), last=True)
    most, left = max(_or_never(each.max_trips) for each in onlines), turn.after.driver.trips_left
    assert len(trips) + (left or 0) <= most, (
        f"{turn.driver_id} has had {trips}, may have {left} more: {onlines}"
    )


def check_promises(ledger, turn):
    """A promise is loosened for two causes only, and both are the rider's own `change`.

    A new destination frees the drop-off's promises, and a new `pickup_after` those of both stops.
    """
    if not (turn.before and turn.after):
        return
    promised = {(stop.order_id, stop.kind): stop for stop in turn.before.driver.plan}
    for stop in turn.after.driver.plan:
        old = promised.get((stop.order_id, stop.kind))
        if old is None or any(record.order_id == stop.order_id for record in turn.records):
            continue
        was, now = (each.rides[stop.order_id].ticket.order for each in (turn.before, turn.after))
        redirected = (was.dropoff_lat, was.dropoff_lon) != (now.dropoff_lat, now.dropoff_lon)
        if was.pickup_after != now.pickup_after or (redirected and stop.kind == "dropoff"):
            assert _changes(ledger, stop.order_id), f"nobody changed {was} to {now}"
            continue
        for name in ("by", "max_ride_s"):
            kept = _or_never(getattr(stop, name)) <= _or_never(getattr(old, name)) + SLACK_S
            assert kept, f"a promise was loosened with no cause: {old} became {stop}"


def check_published(ledger, turn):
    """The plan that a driver was last sent is its stored plan, but for the stops that it has made since."""
    for record in turn.records:
        ledger.published[turn.driver_id] = record
    if not turn.after:
        return
    told = ledger.published.get(turn.driver_id)
    left = _calls(turn.after.driver.plan)
    to_make = [
        call
        for call in _calls(told.plan if told else ())
        if call in left or not _was_made(ledger, turn.driver_id, *call[:2])
    ]
    assert left == to_make, f"{turn.driver_id} has the plan {left}, but was last sent {told}"


def check_silence(ledger, turn):
    """A driver is not found silent before the input has been read up to the end of its silence."""
    if turn.after and turn.after.silent and not (turn.before and turn.before.silent):
        silent_at = turn.after.heard_at + ledger.settings.silent_after_s
        known_at = min(turn.commit.now, turn.commit.read_up_to)
        assert silent_at <= known_at + SLACK_S, f"{turn.driver_id} was found silent at {known_at}"


CHECKS = [
    check_versions,
    check_assignments,
    check_stored_plan,
    check_trip_count,
    check_promises,
    check_published,
    check_silence,
]


def _fault(ledger, turn, given, present, online):
    """What is wrong with the plan of some `given` orders, if the driver's terms were those of this `online`."""
    record, new = given[0], {each.order_id for each in given}
    plan, by_desk = record.plan, record.policy == "operator"
    if sorted((s.order_id, s.kind) for s in plan if s.order_id in new) != sorted(
        itertools.product(new, ("pickup", "dropoff"))
    ):
        return "stops_missing"
    if not (ledger.takes_busy_drivers or by_desk) and {stop.order_id for stop in plan} != new:
        return "booked_twice"
    if fault := _unsuited(ledger, record.driver_id, plan, online):
        return fault
    if record.traffic is not None:  # The times below are those of empty roads.
        return None
    times = _times(ledger, plan, record.origin)
    if record.origin.time < record.time or any(abs(s.at - times[s.order_id, s.kind]) > SLACK_S for s in plan):
        return "wrong_times"
    if _done_at(ledger, plan, online) > _or_never(online.end_time) + SLACK_S:
        return "past_end_of_shift"
    old = {(stop.order_id, stop.kind): stop for stop in plan if stop.order_id not in new}
    in_turn = [old.pop(key) for stop in present if (key := (stop.order_id, stop.kind)) in old]
    were = _times(ledger, (*old.values(), *in_turn), record.origin)
    for before, stop in zip((record.origin, *plan), plan, strict=False):
        is_new = stop.order_id in new
        if fault := _late(ledger, stop, times, {} if is_new else were):
            return fault
        if is_new and (fault := _promised_too_little(ledger, stop)):
            return fault
        too_far = _drive_s(ledger, before, stop) > ledger.settings.max_pickup_s + SLACK_S
        if is_new and stop.kind == "pickup" and too_far and not by_desk:
            return "pickup_too_far"
    return None


def _late(ledger, stop, times, were):
    """A stop keeps its promises, or where the times that there `were` had broken one, is no worse."""
    key, pickup = (stop.order_id, stop.kind), (stop.order_id, "pickup")
    if stop.at > max(_or_never(stop.by), were.get(key, -math.inf)) + SLACK_S:
        return f"late_{stop.kind}"
    if stop.kind == "dropoff" and pickup in times:
        if times[pickup] > stop.at:
            return "dropoff_before_pickup"
        longest_s = _or_never(stop.max_ride_s) + ledger.settings.stop_time_s
        if stop.at - times[pickup] > max(longest_s, were[key] - were[pickup] if were else 0) + SLACK_S:
            return "detour_too_long"
    return None


def _promised_too_little(ledger, stop):
    """A new stop promises all that its order and the settings ask for."""
    order, settings = ledger.orders[stop.order_id], ledger.settings
    if _changes(ledger, stop.order_id):
        return None
    if stop.kind == "pickup":
        by = min(_or_never(order.pickup_by), order.ready_at + _or_never(settings.max_wait_s))
        kept = _or_never(stop.by) <= by and stop.after == order.pickup_after
    else:
        direct_s = ledger.travel.seconds(order.pickup_lat, order.pickup_lon, stop.lat, stop.lon)
        kept = _or_never(stop.by) <= _or_never(order.dropoff_by)
        kept &= _or_never(stop.max_ride_s) <= direct_s * settings.max_detour + SLACK_S
    return None if kept else "promise_missing"


def _unsuited(ledger, driver_id, plan, online):
    """Why a car on these terms cannot make one of a plan's pickups, whenever it comes."""
    fetched = {stop.order_id for stop in plan if stop.kind == "pickup"}
    aboard = {stop.order_id for stop in plan} - fetched
    for stop in plan:
        order = ledger.orders[stop.order_id]
        if stop.kind == "dropoff":
            aboard.discard(stop.order_id)
            continue
        aboard.add(stop.order_id)
        if sum(ledger.orders[each].seats for each in aboard) > (online.seats or ledger.settings.seats):
            return "no_seats"
        if not set(order.requires) <= set(online.tags):
            return "missing_tag"
        if driver_id in order.avoid:
            return "barred"
    return None


def _times(ledger, plan, origin):
    """When a car makes each stop. Bundled pickups at one point are made together, when the last is ready."""
    groups = []
    for stop in plan:
        last = groups[-1][-1] if groups else None
        if last and last.bundled and stop.bundled and (last.lat, last.lon) == (stop.lat, stop.lon):
            groups[-1].append(stop)
        else:
            groups.append([stop])
    times, here, time = {}, origin, origin.time
    for group in groups:
        time = max(time + _drive_s(ledger, here, group[0]), *(_or_always(stop.after) for stop in group))
        times |= {(stop.order_id, stop.kind): time for stop in group}
        here, time = group[0], time + ledger.settings.stop_time_s
    return times


def _done_at(ledger, plan, online):
    last, done_at = plan[-1], plan[-1].at + ledger.settings.stop_time_s
    if online.dest_lat is None:
        return done_at
    return done_at + ledger.travel.seconds(last.lat, last.lon, online.dest_lat, online.dest_lon)


def _onlines(ledger, turn, last=False):
    """The `online`s whose terms held at some time in a commit, or with `last`, at its end."""
    sent = ledger.onlines[turn.driver_id]
    ends = [record.online_time for record in (turn.before, turn.after) if record]
    if last or (len(ends) == 2 and ends[0] == ends[1]):
        return [online for online in sent if online.time == ends[-1]]
    first = min((n for n, online in enumerate(sent) if turn.before and online.time == ends[0]), default=0)
    return [online for n, online in enumerate(sent) if n >= first or (ends and online.time >= ends[0])]


def _was_made(ledger, driver_id, order_id, kind):
    made = ("on_board", "completed") if kind == "pickup" else ("completed",)
    return any((t.order_id, t.driver_id) == (order_id, driver_id) and t.state in made for t in ledger.trips)


def _changes(ledger, order_id):
    return [event for event in ledger.sent if isinstance(event, Change) and event.order_id == order_id]


def _calls(plan):
    """A plan without its times."""
    return [(stop.order_id, stop.kind, stop.lat, stop.lon, stop.after) for stop in plan]


def _fetches(plan):
    return any(stop.kind == "pickup" for stop in plan)


def _drive_s(ledger, start, end):
    return ledger.travel.seconds(start.lat, start.lon, end.lat, end.lon)


def _or_never(limit):
    return math.inf if limit is None else limit


def _or_always(earliest):
    return -math.inf if earliest is None else earliest
