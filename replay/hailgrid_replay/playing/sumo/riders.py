"""Orders as SUMO's persons: each stands at a kerb until a taxi comes or it gives up."""

from collections import Counter
from dataclasses import dataclass, replace

import libsumo
import msgspec

from hailgrid.errors import InputError
from hailgrid.model import Order
from hailgrid.settings import Settings
from hailgrid_replay.playing.sumo.engine import POOLING_DISPATCHERS
from hailgrid_replay.playing.sumo.kerbs import REACH_M, Kerbs, Spot
from hailgrid_replay.playing.world.riders import impatient_trips
from hailgrid_replay.reading.traces import Trace, Trip

ASSIGNED, NOT_YET_ABOARD = 4, 1 | 2 | 4
"""States of a reservation. Never ask for those aboard: one whose taxi SUMO has dropped crashes it."""

_LONGEST_S = 7 * 86_400


@dataclass(slots=True)
class KerbRider:
    """One order's rider. SUMO knows it by its number, since an order's id may hold anything."""

    person: str
    order: Order
    pickup: Spot
    dropoff: Spot
    cancel_time: float | None
    assigned: bool = False
    """Whether it has been told of a taxi."""
    held_by: str | None = None
    """The taxi that carries it, or to which we have given its reservation."""
    reservation: str = ""

    def appear(self) -> None:
        """Stand at the kerb, and call for a taxi. SUMO has the reservation after its next step."""
        libsumo.person.add(self.person, self.pickup.edge, self.pickup.along_m)
        self._call()

    def call_again(self) -> None:
        """Make a new reservation in place of the old one. That is the only way to take an order from a taxi."""
        self._call()
        libsumo.person.removeStage(self.person, 0)
        self.held_by = None

    def leave(self) -> None:
        """Walk away, which ends the reservation."""
        libsumo.person.remove(self.person)
        self.held_by = None

    def _call(self) -> None:
        ride = libsumo.TraCIStage(
            type=libsumo.STAGE_DRIVING,
            line="taxi",
            edges=[self.dropoff.edge],
            arrivalPos=self.dropoff.along_m,
        )
        libsumo.person.appendStage(self.person, ride)


def reservations(states: int) -> dict[str, str]:
    """The id of each reservation in these states, by its person."""
    return {each.persons[0]: each.id for each in libsumo.person.getTaxiReservations(states)}


def riders_on_net(trace: Trace, settings: Settings, kerbs: Kerbs) -> tuple[list[KerbRider], Trace]:
    """The riders, and the trace with its orders moved to their kerbs. Its report counts those left out.

    Raises `InputError` if none is left, or if the trace holds what SUMO cannot play.
    """
    if trace.end - trace.start > _LONGEST_S:
        raise InputError("SUMO plays every second, and this trace is over a week long; give --from and --to")
    riders: list[KerbRider] = []
    dropped = Counter(trace.report.dropped)
    for order, cancel_time, _ in impatient_trips(trace, settings):
        _check(order, settings)
        pickup = kerbs.nearest(order.pickup_lat, order.pickup_lon, "pickup", REACH_M)
        dropoff = kerbs.nearest(order.dropoff_lat, order.dropoff_lon, "dropoff", REACH_M)
        if pickup is None or dropoff is None:
            dropped[f"{'drop-off' if pickup else 'pickup'} over {REACH_M:g} m from the net's kerbs"] += 1
        elif order.seats > settings.seats or order.requires:
            dropped["needs more seats or a tag that no taxi has"] += 1
        else:
            names = ("pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon")
            ends = dict(zip(names, (*kerbs.degrees(pickup), *kerbs.degrees(dropoff)), strict=True))
            moved = msgspec.structs.replace(order, **ends)
            riders.append(KerbRider(f"rider{len(riders)}", moved, pickup, dropoff, cancel_time))
    played = Trace.of(Trip(rider.order) for rider in riders)
    played.timezone, played.report = (
        trace.timezone,
        replace(trace.report, orders=len(riders), dropped=dict(dropped)),
    )
    if not riders:
        raise InputError(
            f"no order can be played on this net; is it the same city's? {played.report.summary()}"
        )
    return riders, played


def _check(order: Order, settings: Settings) -> None:
    if order.is_booking:
        raise InputError(
            f"order {order.order_id!r} has a pickup_after; in SUMO, riders wait from their order"
        )
    if order.via:
        raise InputError(
            f"order {order.order_id!r} has a via; in SUMO, a taxi drives straight to the drop-off"
        )
    if order.rides_alone and settings.policy in POOLING_DISPATCHERS:
        raise InputError(
            f"order {order.order_id!r} must ride alone, and policy {settings.policy!r} would pool it"
        )
    if order.seats > 1 and settings.policy in POOLING_DISPATCHERS:
        raise InputError(
            f"order {order.order_id!r} is for {order.seats} seats, and policy {settings.policy!r} would count one"
        )
