"""The rules, by name."""

from typing import NamedTuple

TOLERANCE_S = 0.05
"""A limit is kept if it is missed by less than this, which covers rounding."""

RULES = {
    "illegal_sequence": "An order's records are (assigned released)* and then one ending, with rising attempts.",
    "no_outcome": "Every order sent has an outcome, and a row.",
    "repeated_outcome": "No order has two rows.",
    "unknown_order": "Every row and record is of an order that was sent.",
    "malformed_row": "A row has a known status, and the cells that its status needs.",
    "row_differs": "A row says what the order's records and its driver's reports say or, with mishaps, the truth.",
    "summary_differs": "The summary counts the rows.",
    "out_of_order": "An order is placed, decided, picked up and dropped off, in that order.",
    "cancelled_unasked": "An order is cancelled only by its rider, its driver or the desk.",
    "released_without_cause": "A release has the event or the setting that its reason needs.",
    "assigned_to_decliner": "An order does not go back to a driver who declined it, unless the desk says so.",
    "assigned_to_avoided": "No order goes to a driver whom it lists in `avoid`.",
    "missing_tag": "A driver has every tag that its order `requires`.",
    "assigned_on_a_break": "A driver gets no order from its `pause` until that ends.",
    "assigned_while_away": "A driver who never answers gets no order after `--away-after` missed offers.",
    "moved_after_arrival": "With mishaps, only silence moves an order from a driver whose `arrived` stands.",
    "not_alone": "An order that is `exclusive` or `open_ended`, or has a `via`, shares its car with no other.",
    "behind_open_ended": "No pickup is planned after the drop-off of an `open_ended` order.",
    "via_left_out": "A plan has all of an order's `via` until its pickup.",
    "move_unfinished": "An order that is released as `reassigned` is next assigned to another driver, or cancelled.",
    "moved_too_often": "An order is moved at most `--max-moves` times.",
    "moved_too_late": "No order is moved from a car that is within `--move-cutoff` of the pickup.",
    "moved_to_later_car": "A move makes its rider at most `--move-delay` later.",
    "false_recall": "An assignment lacks its pickup only if that driver reported having the rider.",
    "double_booking": "No plan loses an order, and only a pooling policy has two orders in a car at once.",
    "driver_not_working": "A driver is assigned orders only during a shift.",
    "too_many_trips": "A driver serves at most `max_trips` orders in a shift.",
    "pickup_too_far": "The drive to a pickup is at most `--max-pickup`, or to a booking `--booking-reach`.",
    "booking_left": "No booking expires while a car that could plainly have met it stands idle.",
    "waited_too_long": "A pickup is within `--max-wait` of the order, or of its `pickup_after`.",
    "picked_up_early": "No pickup is before its `pickup_after`.",
    "missed_deadline": "`pickup_by` and `dropoff_by` are met.",
    "detour_too_long": "A ride is at most `--max-detour` times the direct one.",
    "too_many_seats": "The parties on board fit the car's seats.",
    "past_end_of_shift": "A driver finishes, and can reach its destination, by `end_time`.",
    "share_too_small": "Under policy `hitch`, a ride is at least `min_share` of the way that its driver goes.",
    "service_area": "An order is served only inside the service areas, and rejected for them only outside.",
    "wrong_price": "With `--tariff`, a price is the order's own, or the tariff's with at most its surge.",
    "queue_jumped": "An order that a rank serves does not pass over a car that has queued for longer.",
    "unfair_choice": "With `--fair-within`, an order does not pass over a near car that was idle for longer.",
    "priority_ignored": "No idle car goes to a lower `priority` while a higher one that it could take is lost.",
    "impossible_drive": "A car has time to drive from its start to each of its stops in turn.",
    "trip_unfinished": "With mishaps, every trip ends, so that no car stays busy.",
    "ending_untrue": "With mishaps, an order's last record and trip agree with the stops and cancels that were sent.",
}


class Breach(NamedTuple):
    """A rule that was broken, the order or driver concerned, and how."""

    rule: str
    subject: str
    detail: str

    def __str__(self) -> str:
        return f"{self.rule}: {self.subject}: {self.detail}"


def of_order(rule: str, order_id: str, detail: str) -> Breach:
    """A breach that concerns an order."""
    return Breach(rule, f"order {order_id!r}", detail)


def of_driver(rule: str, driver_id: str, detail: str) -> Breach:
    """A breach that concerns a driver."""
    return Breach(rule, f"driver {driver_id!r}", detail)
