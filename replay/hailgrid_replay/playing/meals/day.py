"""One instance, minute by minute. The dispatcher hears of no order or courier before its time."""

import time
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from hailgrid.dispatcher import Dispatcher
from hailgrid.errors import HailgridError
from hailgrid.model import DriverEvent, Offline, Online, Order, OrderEvent
from hailgrid.owners.protocol.admission import MAX_SEATS
from hailgrid.settings import Settings
from hailgrid_replay.playing.meals.couriers import Couriers
from hailgrid_replay.playing.meals.town import Town
from hailgrid_replay.playing.recorder import Recorder
from hailgrid_replay.reading.meals import Instance
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording import Summary
from hailgrid_replay.recording.meals import Solution, mean_click_to_door

_DAY_S = 86_400.0
_EXPIRY_S = 4 * 3600.0
_OVERTIME_S = 6 * 3600.0
"""A shift's `end_time` bounds its last drop-off, and the problem bounds only its last pickup. So each shift ends
this much later, and the policy is told to plan no pickup in that time."""


def meal_settings(
    instance: Instance, *, reposition: bool = True, seed: int = 0, options: Mapping[str, float] | None = None
) -> Settings:
    """Policy `delivery` with the problem's service time, and none of the limits that the problem lacks."""
    return Settings(
        policy="delivery",
        window_s=60.0,
        speed_kmh=instance.metres_per_minute * 0.06,
        max_pickup_s=_DAY_S,
        max_detour=1000.0,
        stop_time_s=60.0 * instance.service_minutes,
        seats=MAX_SEATS,
        lost_cost_s=_DAY_S,
        expire_after_s=_EXPIRY_S,
        reposition=reposition,
        seed=seed,
        traffic="fixed",
        options={"lead_s": 0.0, "hold_s": _EXPIRY_S, **(options or {}), "wind_down_s": _OVERTIME_S},
    )


def play_meals(instance: Instance, settings: Settings, out: Path | None = None) -> tuple[Solution, Summary]:
    """Play an instance under its `meal_settings`. The usual files of a run go to `out`, if that is given."""
    town = Town(instance)
    agenda, couriers = _agenda(instance, town), Couriers(instance, town)
    orders = [event for events in agenda.values() for event in events if isinstance(event, Order)]
    workload = Workload(Trace.of(map(Trip, orders), "mdrplib"))
    dispatcher, dispatch_seconds = Dispatcher(settings, None, town), 0.0
    minute, last_minute, waiting = min(agenda), max(agenda), set[str]()
    with Recorder(out, workload, settings, town) as recorder:
        while minute <= last_minute or waiting or couriers.has_work:
            events = [*couriers.act(minute), *agenda.get(minute, ())]
            waiting.update(event.order_id for event in events if isinstance(event, Order))
            while events or dispatcher.next_timer() <= 60.0 * minute:
                recorder.sent(events)
                began = time.process_time()
                step = dispatcher.step(events, 60.0 * minute)
                dispatch_seconds += time.process_time() - began
                if step.dead:
                    raise HailgridError(f"the dispatcher refused {step.dead[0][0]} as {step.dead[0][1]}")
                for message in (*step.records, *step.advice):
                    recorder.received(message)
                    couriers.observe(message, minute)
                waiting.difference_update(record.order_id for record in step.records)
                events = [*couriers.act(minute)]
            minute += 1
        solution = couriers.solution()
        score = {"click_to_door_minutes": round(mean_click_to_door(instance, solution), 4)}
        return solution, recorder.finish(dispatch_seconds, dispatcher.counts, score)


def _agenda(instance: Instance, town: Town) -> dict[int, list[OrderEvent | DriverEvent]]:
    """The events of each minute. The dispatcher's stops begin half the service time before the problem's."""
    agenda, half_s = defaultdict[int, list[OrderEvent | DriverEvent]](list), 30.0 * instance.service_minutes
    for name, (_, on_time, off_time) in instance.couriers.items():
        if on_time < off_time:
            end_time = 60.0 * off_time - half_s + _OVERTIME_S
            agenda[on_time].append(Online(name, 60.0 * on_time, *town.starts[name], end_time=end_time))
            agenda[off_time].append(Offline(name, 60.0 * off_time))
    for name, (_, placement_time, restaurant, ready_time) in instance.orders.items():
        ends = *town.points[restaurant], *town.points[name]
        agenda[placement_time].append(
            Order(name, 60.0 * placement_time, *ends, pickup_after=60.0 * ready_time - half_s)
        )
    return agenda
