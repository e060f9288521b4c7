"""What must hold of a driver after every commit. Nothing here asks the product's rule book.

A driver's terms are read from the `online` that it sent, and an order's from the order and its changes.
"""

import itertools
import math

from hailgrid.model import Assigned, Change, Stop, Waypoint
from hailgrid.travel.sphere import great_circle_m

SLACK_S = 0.01
"""For rounding."""

ON_ROUTE_M = 55.0
"""A position up to 50 m off the route is taken to be on it."""

THERE_M = 75.0
"""A car this near to where it was advised to go has arrived."""

TERMS = "seats", "trips_left", "end_time", "dest_lat", "dest_lon", "min_share", "tags", "cost_per_km"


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
            changed = [name for name in (*TERMS, "online") if getattr(old, name) != getattr(new, name)]
            changed += ["plan"] if _calls(old.plan) != _calls(new.plan) else []
            assert not changed, f"{changed} of {turn.driver_id} changed within version {new.version}"


def check_assignments(ledger, turn):
    """Each plan that takes on orders keeps every rule. A rider who has already boarded is no such choice."""
    present = turn.before.driver.plan if turn.before else ()
    for _, same in itertools.groupby(turn.records, lambda record: record.version):
        records = list(same)
        if given := [each for each in records if _is_chosen(each)]:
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
    if not was_cut or after.position_time > max(before.position_time, after.online_time):
        return
    if _fetches(plan) and not ledger.facts("traffic"):
        fits = [_done_at(ledger, plan, online) <= _or_never(online.end_time) + SLACK_S for online in onlines]
        assert any(fits), f"past_end_of_shift: {turn.driver_id} keeps {plan} after {onlines}"


def check_trip_count(ledger, turn):
    """From one `online` to the next, a driver is given at most `max_trips` orders that it does not lose."""
    trips = ledger.shift_trips[turn.driver_id]
    for record in turn.records:
        (trips.add if _is_chosen(record) else trips.discard)(record.order_id)
    if not (turn.before and turn.after and turn.before.online_time == turn.after.online_time):
        trips.clear()  # This commit's records may be from before the `online`, so they are not counted.
    if not turn.after:
        return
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
        was = turn.before.rides[stop.order_id].ticket.order
        trips = [trip for trip in turn.commit.output.trips if trip.order_id == stop.order_id]
        retimed = any(trip.pickup_after != was.pickup_after for trip in trips)
        redirected = any(
            (trip.dropoff_lat, trip.dropoff_lon) != (was.dropoff_lat, was.dropoff_lon) for trip in trips
        )
        if retimed or (redirected and stop.kind == "dropoff"):
            assert ledger.about(stop.order_id, Change), f"nobody changed {was} to {trips}"
            continue
        for name in ("by", "max_ride_s"):
            kept = _or_never(getattr(stop, name)) <= _or_never(getattr(old, name)) + SLACK_S
            assert kept, f"a promise was loosened with no cause: {old} became {stop}"


def check_stops(ledger, turn):
    """A stop leaves a plan only if it is made or its order is taken back, and joins it only if that is told."""
    if not (turn.before and turn.after):
        return
    old, new = ({call[:2] for call in _calls(each.driver.plan)} for each in (turn.before, turn.after))
    told = {record.order_id for record in turn.records}
    states = {
        (each.order_id, each.state) for each in turn.commit.output.trips if each.driver_id == turn.driver_id
    }
    for order_id, kind in old ^ new:
        is_made = (order_id, "on_board" if kind == "pickup" else "completed") in states
        has_boarded_late = kind == "dropoff" and (order_id, "on_board") in states
        is_told = (
            is_made or (order_id, "completed") in states if (order_id, kind) in old else has_boarded_late
        )
        assert order_id in told or is_told, f"nobody was told of {turn.driver_id}'s {kind} of {order_id}"


def check_published(ledger, turn):
    """The fleet topic has the driver's stored version, stops and terms, and the trips topic has its rides."""
    if not turn.after:
        return
    driver, told = turn.after.driver, ledger.fleet.get(turn.driver_id)
    assert told, f"the fleet topic lacks {driver}"
    untold = [name for name in (*TERMS, "version") if getattr(told, name) != getattr(driver, name)]
    untold += ["plan"] if _calls(told.plan) != _calls(driver.plan) else []
    untold += ["takes_orders"] if told.takes_orders != driver.usable else []
    has_arrived = driver.heading and great_circle_m(told.lat, told.lon, *driver.heading) <= THERE_M
    advice = told.advice and (told.advice.lat, told.advice.lon)
    untold += ["advice"] if advice != (None if has_arrived else driver.heading) else []
    untold += ["state"] if told.state not in _states(turn.after) else []
    assert not untold, f"{untold}: the fleet topic has {told} for {driver}"
    to_fetch = {stop.order_id for stop in driver.plan if stop.kind == "pickup"}
    for stop in driver.plan:
        trip = ledger.last_trips[stop.order_id]
        state = "assigned" if stop.order_id in to_fetch else "on_board"
        assert (trip.state, trip.driver_id) == (state, turn.driver_id), f"{trip} belies {driver}"
        assert trip.version == turn.after.rides[stop.order_id].ticket.trip_version, (
            f"{trip} is not the stored one"
        )
        if stop.kind == "dropoff":
            assert (trip.dropoff_lat, trip.dropoff_lon) == (stop.lat, stop.lon), f"{trip} belies {stop}"


def check_silence(ledger, turn):
    """A driver is not found silent before the input has been read up to the end of its silence."""
    if turn.after and turn.after.silent and not (turn.before and turn.before.silent):
        silent_at = turn.after.heard_at + ledger.settings.silent_after_s
        known_at = min(turn.commit.now, turn.commit.read_up_to)
        assert silent_at <= known_at + SLACK_S, f"{turn.driver_id} was found silent at {known_at}"


def check_available(ledger, turn):
    """No order goes to a driver who is off duty, away or paused, has a rider from the street, or awaits a ruling."""
    if turn.before and turn.after and any(map(_is_chosen, turn.records)):
        throughout = _reasons_against(turn.before) & _reasons_against(turn.after)
        assert not throughout, f"{turn.driver_id} was booked in spite of {throughout}: {turn.records}"


def check_origin(ledger, turn):
    """A new plan starts where the car can be, given the last position that its shard had heard."""
    before, after = turn.before, turn.after
    if not (before and after and turn.records and _is_chosen(record := turn.records[0])):
        return
    if any(getattr(each, "policy", None) == "driver" for each in turn.records):
        return  # A late pickup in the same commit has moved the car since.
    if (
        after.heard_at < record.time
        and before.driver.origin.time < after.position_time
        and not record.traffic
    ):
        reach_s = record.origin.time - after.position_time + ON_ROUTE_M / ledger.travel.metric.top_speed_mps
        assert _drive_s(ledger, after, record.origin) <= reach_s, (
            f"{record} starts far from {after.lat, after.lon}"
        )


def check_riders_stay(ledger, turn):
    """An order whose pickup its driver has reported is never taken from that driver."""
    for record in turn.records if turn.before else ():
        ride = turn.before.rides.get(record.order_id)
        assert not (ride and ride.pickup_reported), f"the rider was in the car: {record}"


def check_holds(ledger, turn):
    """A driver is held for 10 s at most, and only for an order that suits its car."""
    hold = turn.after and turn.after.pauses.get("move")
    if not hold or (turn.before and turn.before.pauses.get("move") == hold):
        return
    assert hold.until <= turn.commit.now + 10 + SLACK_S, f"{turn.driver_id} is held until {hold.until}"
    pickup = Stop(hold.order_id, "pickup", 0.0, 0.0, 0.0)
    faults = [_unsuited(ledger, turn.driver_id, [pickup], online) for online in _onlines(ledger, turn)]
    assert None in faults, f"{faults}: {turn.driver_id} is held for {hold.order_id}"


CHECKS = [
    check_available,
    check_origin,
    check_riders_stay,
    check_holds,
    check_versions,
    check_assignments,
    check_stored_plan,
    check_trip_count,
    check_promises,
    check_stops,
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
        reach_s = ledger.settings.booking_reach_s if stop.after is not None else 0.0
        too_far = _drive_s(ledger, before, stop) > max(ledger.settings.max_pickup_s, reach_s) + SLACK_S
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
    if ledger.about(stop.order_id, Change):
        return None
    if stop.kind == "pickup":
        by = min(_or_never(order.pickup_by), order.ready_at + _or_never(settings.max_wait_s))
        kept = _or_never(stop.by) <= by and stop.after == order.pickup_after
    else:
        direct_s = _drive_s(ledger, Waypoint(order.pickup_lat, order.pickup_lon, 0), stop)
        direct_s = math.inf if order.open_ended else direct_s
        kept = _or_never(stop.by) <= _or_never(order.dropoff_by)
        if not ledger.facts("traffic"):  # The zone may have timed the ride by a model that the shard lacks.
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
    """When a car makes each stop. Bundled pickups at one point wait for the last, and one kerb is one stop."""
    groups = []
    for stop in plan:
        last = groups[-1][-1] if groups else None
        if last and last.bundled and stop.bundled and (last.lat, last.lon) == (stop.lat, stop.lon):
            groups[-1].append(stop)
        else:
            groups.append([stop])
    times, here, time = {}, origin, origin.time
    for before, group in zip([None, *groups], groups, strict=False):
        if before and (here.kind, here.lat, here.lon) == (group[0].kind, group[0].lat, group[0].lon):
            time -= ledger.settings.stop_time_s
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


def _is_chosen(record):
    """Whether a record gives a driver an order by choice, and not because the rider is in its car already."""
    return isinstance(record, Assigned) and record.policy != "driver"


def _reasons_against(record):
    reasons = {("disputed", name) for name, ride in record.past_rides.items() if ride.stage == "disputed"}
    reasons |= {("hailed", record.hailed_time)} if "hailed" in record.pauses else set()
    reasons |= {("paused", record.pause_time)} if "paused" in record.pauses else set()
    reasons |= {("away", record.online_time)} if "away" in record.pauses else set()
    return reasons | (set() if record.driver.online else {("off_duty", record.online_time, record.back_at)})


def _states(record):
    """What the fleet topic may call a driver."""
    driver = record.driver
    unsaid = {"move"} if driver.online else {"move", "away", "paused"}
    if excuses := {"silent"} if record.silent else record.pauses.keys() - unsaid:
        return excuses
    if driver.plan:
        return {
            "carrying" if any(ride.stage == "on_board" for ride in record.rides.values()) else "to_pickup"
        }
    return {"idle", "repositioning"} if driver.online and driver.trips_left != 0 else {"offline"}


def _calls(plan):
    """A plan without its times."""
    return [(stop.order_id, stop.kind, stop.lat, stop.lon, stop.after, stop.via) for stop in plan]


def _fetches(plan):
    return any(stop.kind == "pickup" for stop in plan)


def _drive_s(ledger, start, end):
    via = getattr(end, "via", ())
    legs = itertools.pairwise((start, *via, end))
    return sum(ledger.travel.seconds(a.lat, a.lon, b.lat, b.lon) for a, b in legs) + sum(
        each.wait_s for each in via
    )


def _or_never(limit):
    return math.inf if limit is None else limit


def _or_always(earliest):
    return -math.inf if earliest is None else earliest
