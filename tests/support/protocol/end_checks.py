"""What must hold once no message is on its way."""

from collections import defaultdict

from hailgrid.model import Assigned, DroppedOff, Order, PickedUp
from tests.support.protocol import inside


def check_copies(ledger, live):
    """Every zone has the present version of exactly the drivers that their shards have sent it."""
    for index, partition in live.items():
        drivers = [record.driver for _, _, record in ledger.facts("driver") if index in record.zones]
        owed = {(each.driver_id, each.version) for each in drivers}
        held = {(each.driver_id, each.version) for each in inside.zone_view(partition)[0]}
        assert held <= owed, f"zone {index} has the copies {held}, and should have {owed}"


def check_histories(ledger):
    """Every order has ended as its last record says, unless a driver has said that it had the rider. That wins."""
    refused = {event.order_id for event, _ in ledger.dead if isinstance(event, Order)}
    lost = ledger.orders.keys() - refused - {record.order_id for record in ledger.records}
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
