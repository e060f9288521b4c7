"""One of SUMO's taxis, and an honest driver in it."""

import math
from collections.abc import Callable, Mapping

import libsumo

from hailgrid.model import Advice, OrderRecord
from hailgrid_replay.playing.sumo.engine import TAXI_TYPE
from hailgrid_replay.playing.sumo.kerbs import Kerbs, Spot
from hailgrid_replay.playing.sumo.riders import NOT_YET_ABOARD, KerbRider, reservations
from hailgrid_replay.playing.world.rough.itinerary import PendingStops

_IDLING = libsumo.STOP_PARKING | libsumo.STOP_TRIGGERED
_BRAKING_MS2 = 3.0
"""Gentler than SUMO's cars can brake, so that it never refuses a stop as too near."""

_Call = tuple[str, str]
"""An order's id, and "pickup" or "dropoff"."""


class Taxi:
    """Hands its plan to SUMO one *tour* at a time: the stops until the car is next empty. SUMO chooses the way.

    Under SUMO's own dispatchers it gets no plan, and only pulls over when its rider has gone.
    """

    def __init__(self, driver_id: str, start: Spot, kerbs: Kerbs, *, pooling: bool) -> None:
        self.id, self._kerbs = driver_id, kerbs
        self._stops = PendingStops(lambda _: False, pooling=pooling)
        self._version = -1
        self._tour: list[_Call] = []
        """What SUMO has been given, and has yet to do."""
        self._advised: Spot | None = None
        self._boarding_until = 0.0
        self._last_dropoff, self._entries = start, 0
        self._enter()

    def customers(self) -> list[str]:
        """The persons whom SUMO has it carry or fetch."""
        return str(libsumo.vehicle.getParameter(self.id, "device.taxi.currentCustomers")).split()

    def take_plan(self, record: OrderRecord) -> None:
        """Follow a record's plan, unless a later one is known."""
        if record.plan is not None and record.version is not None and record.version > self._version:
            self._version, self._advised = record.version, None
            self._stops.follow(record.plan)

    def take_advice(self, advice: Advice) -> None:
        """Drive to the kerb nearest to where advised, unless an order has come since."""
        if advice.version >= self._version and not self._stops.stops:
            self._advised = self._kerbs.nearest(advice.lat, advice.lon, "dropoff")

    def board(self, order_id: str, boarding_s: float) -> None:
        """A rider has got in."""
        self._boarding_until = libsumo.simulation.getTime() + boarding_s
        if (order_id, "pickup") in self._tour:  # It has none if SUMO dispatches.
            self._stops.board(order_id)
            self._tour.remove((order_id, "pickup"))

    def deliver(self, rider: KerbRider) -> None:
        """A rider has got out."""
        self._last_dropoff = rider.dropoff
        self._stops.finish(rider.order.order_id)
        self._tour = [call for call in self._tour if call[0] != rider.order.order_id]

    def drive_on(self, riders: Mapping[str, KerbRider], seats: int) -> bool:
        """Tell SUMO what has changed. Returns False if that must wait, and be tried again after a step."""
        if libsumo.simulation.getTime() < self._boarding_until or not libsumo.vehicle.getRoadID(self.id):
            return False  # A dispatch would cut the stop short; or SUMO is lifting the car out of a jam.
        tour = self._next_tour(riders, seats)
        for order_id, kind in list(self._tour):
            if kind == "pickup" and (order_id, kind) not in tour:
                self.let_go(order_id, riders, KerbRider.call_again)
        if tour != self._tour:
            return self._dispatch(tour, riders)
        self.pull_over_if_free()
        if self._advised and not tour:
            self._park_at(self._advised)
            self._advised = None
        return True

    def let_go(
        self, order_id: str, riders: Mapping[str, KerbRider], end: Callable[[KerbRider], None]
    ) -> None:
        """Lose a pickup, by having its rider `end` the reservation."""
        if self._stops.aboard:
            # Without this, SUMO takes the pickups that it has made as still to come, and is never free.
            self._dispatch(self._tour, riders)
        end(riders[order_id])
        self._tour = [call for call in self._tour if call[0] != order_id]
        self.pull_over_if_free()

    def return_to_net(self, riders: Mapping[str, KerbRider]) -> None:
        """SUMO has taken the car off the net, with its route run out. Park it at the drop-off where that ended."""
        if self._tour:
            self._last_dropoff, self._tour = riders[self._tour[-1][0]].dropoff, []
        self._enter()

    def pull_over_if_free(self) -> None:
        """A taxi that has lost its last order has next to no route left, and at its end would leave the world.

        SUMO would halt it wherever it can, and from inside a junction it cannot be dispatched again.
        """
        is_free = libsumo.vehicle.getParameter(self.id, "device.taxi.state") == "0"
        if not is_free or libsumo.vehicle.isStopped(self.id) or not libsumo.vehicle.getRoadID(self.id):
            return
        if all(stop.lane.startswith(":") for stop in libsumo.vehicle.getStops(self.id, 1)):
            edges, along_m = self._braking_way()
            self._park_at(self._kerbs.first_from(edges[-1], along_m))

    def _next_tour(self, riders: Mapping[str, KerbRider], seats: int) -> list[_Call]:
        """It leaves out riders who have gone, and begins with a drop-off if the car has no room for its pickup."""
        first = self._stops.next_stop(seats)
        tour: list[_Call] = []
        aboard = set(self._stops.aboard)
        for stop in sorted(self._stops.stops, key=lambda stop: stop is not first):
            if stop.order_id in riders:
                tour.append((stop.order_id, stop.kind))
                aboard ^= {stop.order_id}
                if not aboard:
                    break
        return tour

    def _dispatch(self, tour: list[_Call], riders: Mapping[str, KerbRider]) -> bool:
        called, waiting = [riders[order_id] for order_id, _ in tour], reservations(NOT_YET_ABOARD)
        for rider in called:
            if rider.held_by != self.id:
                if rider.held_by or rider.person not in waiting:
                    return False
                rider.reservation = waiting[rider.person]
        libsumo.vehicle.dispatchTaxi(self.id, [rider.reservation for rider in called])
        self._tour = tour
        for rider in called:
            rider.held_by = self.id
        return True

    def _park_at(self, spot: Spot) -> None:
        edges, along_m = self._braking_way()
        is_parked = libsumo.vehicle.isStopped(self.id)
        is_past = spot.edge in edges[:-1] or (spot.edge == edges[-1] and spot.along_m < along_m)
        if is_parked and spot.edge == edges[-1] and abs(spot.along_m - along_m) < 5:
            return
        if is_past and not is_parked:
            spot = self._kerbs.first_from(edges[-1], along_m)
        if spot.edge != edges[-1] or spot.along_m < along_m:
            edges += self._way(edges[-1], spot.edge)
        if not is_parked and libsumo.vehicle.getStops(self.id, 1):
            libsumo.vehicle.replaceStop(self.id, 0, "")
        libsumo.vehicle.setRoute(self.id, edges)
        self._stop_at(spot)
        if is_parked:
            libsumo.vehicle.resume(self.id)

    def _braking_way(self) -> tuple[list[str], float]:
        """The edges over which the car would come to a halt, and how far along the last."""
        route = libsumo.vehicle.getRoute(self.id)[libsumo.vehicle.getRouteIndex(self.id) :]
        speed = libsumo.vehicle.getSpeed(self.id)
        along_m = speed + speed**2 / (2 * _BRAKING_MS2)
        in_junction = libsumo.vehicle.getRoadID(self.id).startswith(":")
        edges = list(route[: 1 + in_junction])
        along_m += 0.0 if in_junction else libsumo.vehicle.getLanePosition(self.id)
        while along_m > (length_m := libsumo.lane.getLength(f"{edges[-1]}_0")):
            along_m -= length_m
            edges.append(route[len(edges)] if len(edges) < len(route) else self._kerbs.onward[edges[-1]][0])
        return edges, along_m

    def _way(self, edge: str, goal: str) -> list[str]:
        """The quickest way in the present traffic, from the end of an edge."""
        best_s, best = math.inf, []
        for following in self._kerbs.onward[edge]:
            way = libsumo.simulation.findRoute(
                following, goal, TAXI_TYPE, -1, libsumo.ROUTING_MODE_AGGREGATED
            )
            if way.travelTime < best_s:
                best_s, best = way.travelTime, list(way.edges)
        return best

    def _enter(self) -> None:
        spot, self._entries = self._last_dropoff, self._entries + 1
        libsumo.route.add(route := f"{self.id}-{self._entries}", [spot.edge])
        libsumo.vehicle.add(self.id, route, TAXI_TYPE, departLane=str(spot.lane), departPos="stop")
        self._stop_at(spot)

    def _stop_at(self, spot: Spot) -> None:
        libsumo.vehicle.setStop(self.id, spot.edge, spot.along_m, spot.lane, 1, _IDLING)
