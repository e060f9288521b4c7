"""What must hold of rides that are not shared, of arrivals, and of drivers who miss their offers."""

from collections import Counter

from hailgrid.model import Accepted, Arrived, Change, Declined, DroppedOff, PickedUp

ANSWERS = Accepted | Arrived | Declined | PickedUp | DroppedOff


class JobChecks:
    def __init__(self):
        self._missed = Counter()
        """The offers that each driver has missed since its last `online`."""

    def check_turn(self, ledger, turn):
        check_arrivals(ledger, turn)
        if turn.after:
            check_lone_rides(ledger, turn.after.driver.plan)
            self.check_away(ledger, turn)

    def check_away(self, ledger, turn):
        """A driver who has never answered takes no orders once it has missed `away_after` of them."""
        name = turn.driver_id
        if not turn.before or turn.before.online_time != turn.after.online_time:
            self._missed[name] = 0
            return
        missed = sum(getattr(record, "reason", None) == "not_accepted" for record in turn.records)
        self._missed[name] += missed
        if missed and self._missed[name] >= ledger.settings.away_after and turn.after.driver.usable:
            answers = [each for each in ledger.sent if isinstance(each, ANSWERS) and each.driver_id == name]
            assert answers, f"{name} has missed {self._missed[name]} offers, and still takes orders"


def check_lone_rides(ledger, plan):
    """No pickup that is left shares the car with an order that must ride alone, or follows an open end."""
    fetched = {stop.order_id for stop in plan if stop.kind == "pickup"}
    aboard, has_ended = {stop.order_id for stop in plan} - fetched, False
    for stop in plan:
        order = ledger.orders[stop.order_id]
        if stop.kind == "pickup":
            aboard.add(stop.order_id)
            assert not has_ended, f"{stop} is queued behind an open-ended ride in {plan}"
            lone = [name for name in aboard if _rides_alone(ledger, ledger.orders[name])]
            assert len(aboard) == 1 or not lone, f"{lone} must share the car in {plan}"
            continue
        aboard.discard(stop.order_id)
        has_ended |= _is_open_ended(ledger, order)
        passed = 0 if stop.order_id in fetched else len(order.via) - len(stop.via)
        assert stop.via == order.via[passed:], f"{stop} does not go the way of {order}"


def check_arrivals(ledger, turn):
    """An order is not moved for delay, nor to a better car, until its trip has taken back its driver's `arrived`."""
    for record in turn.records:
        if getattr(record, "reason", None) in ("driver_stalled", "driver_late", "reassigned", "not_accepted"):
            own = [each for each in ledger.trips if each.order_id == record.order_id]
            last = [each for each in own if each.driver_id == turn.driver_id and each.time <= record.time][-1]
            assert last.arrived_at is None, f"{record} follows {last}"


def _is_open_ended(ledger, order):
    return order.open_ended and all(each.dropoff_lat is None for each in ledger.about(order.order_id, Change))


def _rides_alone(ledger, order):
    return order.exclusive or order.via or _is_open_ended(ledger, order)
