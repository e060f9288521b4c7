"""What must hold whenever no message is on its way and no timer is due."""

from collections import defaultdict
from itertools import pairwise

from hailgrid.model import Assigned, Cancel, Change, DroppedOff, Override, PickedUp, Position, Released
from hailgrid.travel.sphere import great_circle_m
from tests.support.protocol import inside
from tests.support.protocol.booking_checks import check_claims
from tests.support.protocol.ledger import ENDINGS

MATCH_AT_ONCE = ("nearest", "earliest", "batch")
"""Policies that never keep an order from a car for longer than a round."""


def check_copies(ledger, live):
    """A zone's copies are those that the shards have sent it, as they now are. Its own free cars are among them."""
    records = [
        fact for each in live.values() for key, fact in inside.live_facts(each).items() if key[0] == "driver"
    ]
    free = [record for record in records if record.driver.usable and not record.driver.plan]
    for record in free:
        own = inside.grid_of(live[0]).zone_of(record.lat, record.lon)
        assert own in record.zones or record.driver.heading, f"zone {own} is not told of {record}"
    orders_wait = any(trip.state == "waiting" or trip.driver_id for trip in ledger.unfinished())
    for index, partition in live.items():
        owed = {record.driver.driver_id: record for record in records if index in record.zones}
        copies = {copy.driver_id: copy for copy in inside.copies_in(partition)}
        for name, copy in copies.items():
            assert name in owed and owed[name].driver.version == copy.version, (
                f"zone {index} has the stale {copy}"
            )
        for record in free:
            if copy := copies.get(record.driver.driver_id):
                off_m = great_circle_m(copy.lat, copy.lon, record.lat, record.lon)
                is_fresh = off_m < 15 or copy.heading or _is_ahead(ledger, copy, record)
                assert is_fresh, f"zone {index} has {copy}, {off_m:.0f} m from the car"
            else:  # It may be held for a neighbour's order.
                assert orders_wait or index not in record.zones, f"zone {index} has no copy of {record}"


def check_no_holds(ledger, live):
    """Every move is over, and every late pickup has had its ruling."""
    for _, name, record in ledger.facts("driver"):
        assert "move" not in record.pauses, f"{name} is still held for a move"
        assert all(ride.stage != "disputed" for ride in record.past_rides.values()), f"{name} awaits a ruling"


def check_requests(ledger, live):
    """Each order's cancel, newest destination and newest override has taken effect, or has been refused."""
    for order_id, trip in ledger.last_trips.items():
        if ledger.about(order_id, Cancel) and not ledger.about(order_id, PickedUp | DroppedOff):
            assert trip not in ledger.unfinished(), f"a cancel was lost: {trip}"
        changes = _newest([each for each in ledger.about(order_id, Change) if each.dropoff_lat is not None])
        # A change is ignored while its order is over, though a late pickup may then bring that back.
        if changes and not any(each.order_id == order_id and each.state in ENDINGS for each in ledger.trips):
            ends = {(each.dropoff_lat, each.dropoff_lon) for each in changes}
            assert (trip.dropoff_lat, trip.dropoff_lon) in ends, f"{changes} was lost: {trip}"
        if overrides := _newest(ledger.about(order_id, Override)):
            assert any(_is_answered(ledger, each) for each in overrides), f"{overrides} was lost: {trip}"


def check_one_traffic_model(ledger, live):
    """Every partition uses its region's latest model, and has stored it."""
    stored = {index: fact.traffic for index, _, fact in ledger.facts("traffic")}
    used = {index: partition.traffic for index, partition in live.items() if partition.traffic}
    assert stored == used, f"partitions {list(used)} use a model, and {list(stored)} have stored it"
    for region in inside.grid_of(next(iter(live.values()))).regions:
        versions = [used[index].version if index in used else None for index in region]
        assert len(set(versions)) == 1, f"the models in use in {region} are {versions}"


def check_fleet(ledger, live):
    """The fleet topic has exactly the drivers that are stored."""
    told, stored = {name for name, record in ledger.fleet.items() if record}, ledger.facts("driver")
    assert told == {name for _, name, _ in stored}, f"the fleet topic has {told}"


CHECKS = [check_claims, check_fleet, check_copies, check_no_holds, check_requests, check_one_traffic_model]


def check_nothing_left(live):
    for index, partition in live.items():
        assert not (left := inside.leftovers_in(partition)), f"zone {index} still has {left}"


def easy_pairs(ledger):
    """Each waiting order with each free car that could plainly serve it. A pair names both as they now are."""
    settings, pairs = ledger.settings, set()
    if settings.policy not in MATCH_AT_ONCE or ledger.facts("traffic"):
        return pairs
    for trip in ledger.unfinished():
        order, history = ledger.orders[trip.order_id], ledger.histories[trip.order_id]
        if trip.state != "waiting" or order.pickup_by or order.dropoff_by or order.pickup_after:
            continue
        had_it = {record.driver_id for record in history}
        for _, name, record in ledger.facts("driver"):
            driver = record.driver
            drive_s = ledger.travel.seconds(driver.lat, driver.lon, order.pickup_lat, order.pickup_lon)
            pickup_by = order.time + (settings.max_wait_s or 1e9)
            if (
                driver.usable
                and not driver.kept_for
                and not (
                    driver.plan or driver.heading or driver.end_time or ledger.about(order.order_id, Change)
                )
                and name not in (*had_it, *order.avoid)
                and order.seats <= driver.seats
                and set(order.requires) <= set(driver.tags)
                and drive_s < min(settings.max_pickup_s, pickup_by - ledger.now) - 20
            ):
                pairs.add((order.order_id, len(history), name, driver.version))
    return pairs


def check_histories(ledger):
    """Every order has ended as its last record says, unless a driver has said that it had the rider. That wins."""
    lost = ledger.orders.keys() - {record.order_id for record in ledger.records}
    assert not lost, f"{lost} have no outcome"
    reported = defaultdict(set)
    for event in ledger.sent:
        if isinstance(event, PickedUp | DroppedOff):
            reported[event.order_id].add(event.driver_id)
    for order_id, trip in ledger.last_trips.items():
        record = ledger.histories[order_id][-1]
        if reported[order_id]:
            assert trip.state == "completed", f"a driver had the rider of {trip}"
            assert trip.driver_id in reported[order_id] or trip.reason == "operator", f"another drove {trip}"
        if isinstance(record, Assigned):
            assert (trip.state, trip.driver_id) == ("completed", record.driver_id), f"{trip} belies {record}"
        elif not reported[order_id]:
            ending = type(record).__name__.lower(), record.reason
            assert (trip.state, trip.reason) == ending, f"{trip} belies {record}"


def _is_ahead(ledger, copy, record):
    """A worker's crash makes a shard forget an idle car's latest positions, which other workers' zones have had."""
    sent = [each for each in ledger.sent if isinstance(each, Position) and each.driver_id == copy.driver_id]
    places, known = [(each.lat, each.lon) for each in sent], (record.lat, record.lon)
    return (copy.lat, copy.lon) in places[places.index(known) if known in places else 0 :]


def _newest(requests):
    return [each for each in requests if each.time == max(other.time for other in requests)]


def _is_answered(ledger, override):
    if any(event == override for event, _ in ledger.dead):
        return True
    trips = [trip for trip in ledger.trips if trip.order_id == override.order_id]
    if override.action == "finish":
        return any((trip.state, trip.reason) == ("completed", "operator") for trip in trips)
    history = ledger.histories[override.order_id]
    was_released = any(isinstance(each, Released) and each.reason == "operator" for each in history)
    if override.action == "unassign":
        return was_released or any(a.reserved_for and not b.reserved_for for a, b in pairwise(trips))
    was_overtaken = was_released and ledger.about(override.order_id, Cancel | Change | PickedUp | DroppedOff)
    return was_overtaken or any(override.driver_id in (trip.driver_id, trip.reserved_for) for trip in trips)
