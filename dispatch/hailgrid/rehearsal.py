"""A few made-up rides that call every kernel of a real run, so that none is compiled while orders wait."""

import math
from dataclasses import replace

from hailgrid.candidates import Candidates
from hailgrid.dispatcher import Dispatcher
from hailgrid.grid import Grid
from hailgrid.learning import learner
from hailgrid.matching import SlotMatching
from hailgrid.model import Assigned, DriverEvent, DroppedOff, Online, Order, OrderEvent, PickedUp, Position
from hailgrid.model.events import MAX_PRICE
from hailgrid.owners.shard.batches import FEWEST
from hailgrid.settings import Settings
from hailgrid.travel import Travel, some_points

_STEPS = 40
_CARS = 6

_Points = list[tuple[float, float]]


def rehearse(settings: Settings, travel: Travel) -> None:
    """Play the rides under these settings' policy, in one zone and in two."""
    points = some_points(travel, 8)
    if settings.traffic != "fixed":
        learner.rehearse(travel, points)
    _call_rare_kernels(travel, points)
    for zones in (1, 2):
        _play(Dispatcher(_lenient(settings), Grid.unbalanced(zones), travel), points)


def _call_rare_kernels(travel: Travel, points: _Points) -> None:
    """Those that only a large fleet needs, or a long drive."""
    ends = *points[0], *points[-1]
    travel.along(*ends, travel.seconds(*ends) / 2)
    travel.route(*ends)
    Candidates(Settings(), travel).change_travel(travel, 0.0)
    _report_in_batches(travel, points)
    matching = SlotMatching()
    matching.grow_edges(0)
    matching.remove_driver(0)


def _report_in_batches(travel: Travel, points: _Points) -> None:
    dispatcher = Dispatcher(Settings(policy="nearest"), travel=travel)
    for now, kind in enumerate((Online, Position, Position)):
        dispatcher.step([kind(f"d{number}", now, *points[0]) for number in range(FEWEST)], now)


def _lenient(settings: Settings) -> Settings:
    """The same features, with no limit that could keep these rides from reaching them."""
    usual = Settings()
    return replace(
        settings,
        areas=None,
        tariff=None,
        window_s=None,
        max_pickup_s=usual.max_pickup_s,
        max_wait_s=None,
        expire_after_s=usual.expire_after_s,
        lost_cost_s=usual.lost_cost_s,
        accept_within_s=None,
        silent_after_s=usual.silent_after_s,
        seats=usual.seats,
        max_moves=usual.max_moves,
        move_cutoff_s=0.0,
    )


def _play(dispatcher: Dispatcher, points: _Points) -> None:
    """Cars roam. They report the stops of the orders for now at once, and never those of the bookings."""
    now, far = 0.0, points[-1]
    events: list[OrderEvent | DriverEvent] = [
        Online("homeward", now, *points[0], 1e5, *far),
        Online("special", now, *points[1], tags=("ramp",)),
        *(Online(f"d{number}", now, *points[number]) for number in range(_CARS)),
    ]
    for step in range(_STEPS):
        events += _orders(step, now, points)
        events += [Position(f"d{number}", now, *points[(number + step) % 8]) for number in range(_CARS // 2)]
        records = dispatcher.step(events, now).records
        timer = dispatcher.next_timer()
        now = now + 1 if timer == math.inf else min(max(timer, now + 1 + step // 10), now + 30)
        events = [
            kind(record.driver_id, now, record.order_id)
            for record in records
            if isinstance(record, Assigned) and record.order_id.startswith("now")
            for kind in (PickedUp, DroppedOff)[: 1 + step % 2]
        ]


def _orders(step: int, now: float, points: _Points) -> list[Order]:
    """Orders for now, and later some bookings. Each of those fills a car, which gives orders that can move."""
    trip = now, *points[step % 6], *points[-1]
    if step < 6 or step % 10 == 0:
        tags = ("ramp",) if step == 3 else ()
        return [Order(f"now{step}", *trip, MAX_PRICE, requires=tags, priority=int(step == 1))]
    if step in (12, 13, 14):
        return [Order(f"soon{step}", *trip, MAX_PRICE, seats=3, pickup_after=now + 55)]
    if step == 15:
        return [Order("later", *trip, pickup_after=now + 700, requires=("none has it",))]
    return []
