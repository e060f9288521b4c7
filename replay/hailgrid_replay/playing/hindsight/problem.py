"""A workload as the offline program sees it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from hailgrid.areas import open_areas
from hailgrid.model import Cancelled, Expired, Online, Order, Rejected
from hailgrid.owners.protocol.admission import online_fault, order_fault
from hailgrid.pricing import Tariff
from hailgrid.rules.book import rules_of
from hailgrid.rules.rows import EVERY_TAG, ORDER, Bars, order_table, pickup_deadline, shift_table
from hailgrid.rules.ways import order_metres, order_seconds
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid_replay.playing.hindsight.solver import HindsightProblem
from hailgrid_replay.playing.world.riders import impatient_trips
from hailgrid_replay.playing.world.starts import Starts
from hailgrid_replay.reading.traces import Trip
from hailgrid_replay.reading.workload import Workload


class Request(NamedTuple):
    """An order, and how it ends if it gets no driver."""

    order: Order
    ride_s: float
    price: float | None
    ending: Cancelled | Expired | Rejected

    @property
    def last_chance(self) -> float:
        """Within an instant, cancellations come before drivers, and expiry after them."""
        if isinstance(self.ending, Rejected):
            return -math.inf
        return (
            self.ending.time
            if isinstance(self.ending, Expired)
            else math.nextafter(self.ending.time, -math.inf)
        )


class Offer(NamedTuple):
    """A driver for one trip. It can be booked from `online.time`, and sets out no sooner than `free_at`."""

    online: Online
    free_at: float
    left_by: int = -1


def gather(workload: Workload, settings: Settings, travel: Travel) -> tuple[list[Request], list[Offer]]:
    """Every order, and every driver who starts in time for one."""
    starts = Starts(workload, settings, travel)
    requests = []
    tariff = Tariff(settings)
    for trip in impatient_trips(workload.trace, settings):
        starts.after_trip(trip)
        requests.append(_request(trip, settings, travel, tariff))
    end = max((request.ending.time for request in requests), default=-math.inf)
    offers = []
    while starts.next_time() <= end:
        online = starts.pop()
        if online.max_trips != 0 and not online_fault(online) and travel.covers(online.lat, online.lon):
            offers.append(Offer(replace(online, speed_factor=None), online.time))
    return requests, offers


def offers_after(requests: Sequence[Request], seats: int, settings: Settings) -> list[Offer]:
    """A car at each order's drop-off, as early as one could be there."""
    return [
        Offer(
            Online(f"after:{number}", order.time, order.dropoff_lat, order.dropoff_lon, seats=seats),
            order.ready_at + ride_s + 2 * settings.stop_time_s,
            number,
        )
        for number, (order, ride_s, _, ending) in enumerate(requests)
        if not isinstance(ending, Rejected)
    ]


def problem_of(
    requests: Sequence[Request], offers: Sequence[Offer], settings: Settings, travel: Travel
) -> HindsightProblem:
    """The arrays of the program."""
    valid = [number for number, request in enumerate(requests) if not isinstance(request.ending, Rejected)]
    orders, bars = np.zeros(len(requests), ORDER), Bars()
    orders[valid] = order_table(
        [requests[n].order for n in valid], [requests[n].ride_s for n in valid], settings, travel, bars
    )
    drivers = shift_table([offer.online for offer in offers], settings, travel)
    drivers["free_at"] = [offer.free_at for offer in offers]
    drivers["tag_count"][[offer.left_by >= 0 for offer in offers]] = EVERY_TAG
    order_times = np.array([request.order.time for request in requests], float)
    return HindsightProblem(
        orders,
        order_times,
        np.array([request.last_chance for request in requests], float),
        np.array([max(ending.time - order.ready_at, 0) for order, _, _, ending in requests], float)
        + np.array([settings.lost_cost_of(request.order) for request in requests], float),
        drivers,
        np.array([offer.online.time for offer in offers], float),
        np.array([offer.left_by for offer in offers], np.int64),
        rules_of(settings, travel, bars),
    )


def _request(trip: Trip, settings: Settings, travel: Travel, tariff: Tariff) -> Request:
    order, ride_s, price = trip.order, 0.0, trip.order.price
    fault = order_fault(order, order.time, travel, open_areas(settings.areas))
    if fault is None:
        ride_s = order_seconds(order, travel)
        if price is None:
            price = tariff.price(order, order_metres(order, travel), ride_s)
        if order.dropoff_by is not None and order.ready_at + ride_s > order.dropoff_by:
            fault = "dropoff_by_too_soon"
        elif order.price is None and order.willing_to_pay is not None and price > order.willing_to_pay:
            fault = "price_too_high"
    if fault is not None:
        return Request(order, ride_s, price, Rejected(order.order_id, order.time, 1, fault))
    deadlines = (
        order.ready_at + settings.expire_after_s,
        pickup_deadline(order, settings),
        None if order.dropoff_by is None else order.dropoff_by - ride_s,
    )
    expiry = min(deadline for deadline in deadlines if deadline is not None)
    if trip.cancel_time is not None and trip.cancel_time <= expiry:
        time = max(trip.cancel_time, order.time)
        return Request(order, ride_s, price, Cancelled(order.order_id, time, 1, "cancelled_by_rider"))
    return Request(order, ride_s, price, Expired(order.order_id, expiry, 1, "not_matched_in_time"))
