"""What must hold of each record of an order, given those before it."""

from msgspec.structs import replace

from hailgrid.model import Assigned, Cancel, Cancelled, Expired, Rejected, Released

_MAY_FOLLOW = {
    type(None): (Assigned, Cancelled, Expired, Rejected),
    Released: (Assigned, Cancelled, Expired, Rejected),
    Assigned: (Released, Cancelled),
}


def check_record(ledger, record):
    """An order has one driver at a time and one end, and never goes back to a driver who declined it."""
    history = ledger.histories[record.order_id]
    last = history[-1] if history else None
    assert record.order_id in ledger.orders, f"nobody placed this order: {record}"
    assert isinstance(record, _MAY_FOLLOW.get(type(last), ())), f"{record} cannot follow {last}"
    assert record.attempt == 1 + sum(isinstance(each, Released) for each in history), (
        f"wrong attempt: {record}"
    )
    if isinstance(last, Assigned):
        assert record.driver_id == last.driver_id, f"{record} names another driver than {last}"
    if isinstance(record, Assigned) and record.policy != "driver":
        decliners = {each.driver_id for each in history if getattr(each, "reason", "") == "driver_declined"}
        assert record.driver_id not in decliners, f"a driver who declined it got it again: {record}"
    if isinstance(record, Cancelled):
        assert ledger.about(record.order_id, Cancel), f"nobody cancelled this order: {record}"


def check_trip(ledger, trip):
    """Each trip of an order has a higher version than the last, unless it only repeats that."""
    assert trip.order_id in ledger.orders, f"nobody placed this order: {trip}"
    last = ledger.last_trips.get(trip.order_id)
    if last and trip.version <= last.version:
        assert trip == replace(last, time=trip.time), f"{trip} has no higher version than {last}"
