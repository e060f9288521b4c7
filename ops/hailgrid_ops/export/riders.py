"""`orders.csv`: the period's riders, for the simulator."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from hailgrid.kernel import Floats, Records
from hailgrid.model import Via
from hailgrid.model.via import MAX_VIA_WAIT_S, via_text
from hailgrid.owners.protocol.admission import MAX_ID_LENGTH
from hailgrid_replay.reading.tables import exact_id
from hailgrid_service.records.past import PastOrder
from hailgrid_service.records.period import Period

_AS_PLACED = ("pickup_by", "dropoff_by", "patience_s", "lost_cost_s")
"""Terms that no trip repeats, so that only an order which was placed over HTTP has them."""
ORDER_COLUMNS = (
    *("order_id", "time", "pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon", "price", "seats"),
    *(
        "cancel_time",
        "pickup_after",
        "requires",
        "via",
        "open_ended",
        "exclusive",
        "priority",
        "avoid",
        *_AS_PLACED,
    ),
)


def drawn_patience(rows: Records) -> Floats:
    """For each order, how long its rider would have waited for a car. Infinity is as long as it takes.

    Of a rider who got a car, it is only known that it was patient enough. So its patience is drawn from those of the
    riders who gave up later than that, by the Nelson-Aalen estimate of the period's hazard.
    """
    waited_s = np.nan_to_num(rows["waited_s"])
    quit_s = np.sort(waited_s[rows["gave_up"] == 1])
    still_waiting = len(waited_s) - np.searchsorted(np.sort(waited_s), quit_s)
    hazard = np.concatenate(([0.0], np.cumsum(1 / still_waiting)))
    borne = hazard[np.searchsorted(quit_s, waited_s, "right")]
    bearable = borne + np.random.default_rng(0).exponential(size=len(rows))
    patience_s: Floats = np.append(quit_s, math.inf)[np.searchsorted(hazard[1:], bearable)]
    return patience_s


def order_rows(period: Period, patience_s: Floats, renamed: list[str]) -> Iterator[tuple[object, ...]]:
    """A row for each order that was not rejected. `patience_s` has one for every order.

    An id that comes again gets `#2` and so on, and is added to `renamed`.
    """
    repeated, uses = period.repeated_ids(), Counter[str]()
    for order, waits_s in zip(period.orders(), map(float, patience_s), strict=True):
        if order.trip.state == "rejected":
            continue
        order_id = name = order.trip.order_id
        if order_id in repeated and uses[order_id]:
            while period.is_taken(name) or uses[name]:
                uses[order_id] += 1
                name = f"{order_id[: MAX_ID_LENGTH - 12]}#{uses[order_id]}"
            renamed.append(name)
        if order_id in repeated:
            uses[name] += 1
        yield exact_id(name), *_terms(order, period.start, waits_s)


def _terms(order: PastOrder, start: float, patience_s: float) -> tuple[object, ...]:
    trip, placed = order.trip, order.placed
    time = max(order.ordered_at, start)  # A booking may have been made weeks before.
    cancel_time = None if patience_s == math.inf else round(order.due_at + patience_s, 3)
    if trip.state == "cancelled" and order.assigned_at is None:
        cancel_time = max(order.ended_at or time, time)
    end, via = (trip.dropoff_lat, trip.dropoff_lon), trip.via
    if trip.open_ended and order.track_end:
        end = order.track_end
    elif (
        trip.open_ended and order.pickup_at and order.dropoff_at and end == (trip.pickup_lat, trip.pickup_lon)
    ):
        # Nobody knows where it went, but the car must be away for as long.
        via = (Via(*end, round(min(max(order.dropoff_at - order.pickup_at, 0.0), MAX_VIA_WAIT_S))),)
    return (
        *(
            time,
            trip.pickup_lat,
            trip.pickup_lon,
            *end,
            trip.price,
            trip.seats,
            cancel_time,
            trip.pickup_after,
        ),
        *("|".join(trip.requires), "|".join(map(via_text, via))),
        *("true" if flag else None for flag in (trip.open_ended, trip.exclusive)),
        trip.priority or None,
        exact_id("|".join(placed.avoid)) if placed else None,
        *(getattr(placed, name, None) for name in _AS_PLACED),
    )
