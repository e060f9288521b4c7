"""What happened to an order or a driver, as far as the records tell."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from hailgrid.model import Order, Trip, Waypoint
from hailgrid_service.records.tables import SpellKind

_REFUSALS = ("driver_declined", "not_accepted")
_SKEW_S = 5.0


class PastSpell(NamedTuple):
    """A row of the spells. `ended_at` is infinity while it lasts."""

    driver_id: str
    kind: SpellKind
    began_at: float
    ended_at: float
    lat: float
    lon: float
    terms: dict[str, Any]


def due_at(trip: Trip, ordered_at: float, ended_at: float | None) -> float:
    """When an order's wait began: when it was placed, or at a booking's time, or when that was called off before."""
    booked_for = trip.pickup_after or ordered_at
    is_lost = ended_at is not None and trip.state != "completed"
    return max(ordered_at, min(booked_for, ended_at or 0.0) if is_lost else booked_for)


class PastOrder:
    """An order's latest `trip`, and what its `history` of trips adds. A time is None until it has come to pass."""

    def __init__(
        self,
        trip: Trip,
        history: Sequence[Trip],
        ordered_at: float,
        ended_at: float | None,
        *,
        placed: Order | None,
        driven_m: float | None,
        track_end: tuple[float, float] | None,
        erased: bool,
        origin: Waypoint | None,
    ) -> None:
        self.trip, self.ordered_at, self.ended_at, self.erased = trip, ordered_at, ended_at, erased
        self.placed = placed
        """The order as it was sent, if that was over HTTP."""
        self.track_end = track_end
        """Where the car of an open-ended ride was last seen."""
        self.due_at = due_at(trip, ordered_at, ended_at)
        self.pickup_at = trip.pickup_at if trip.state in ("on_board", "completed") else None
        self.dropoff_at = trip.dropoff_at if trip.state == "completed" else None
        aboard = [each for each in history if each.state == "on_board" and each.driver_id == trip.driver_id]
        self.pickup_inferred = not aboard or bool(aboard[-1].inferred)

        self.offers = self.declines = 0
        """How often it was given to a driver, and how often that one declined or did not answer."""
        self.driver_id: str | None = None
        self.assigned_at: float | None = None
        """With `driver_id`, of the car that it had at its end, or has."""
        self._follow_drivers(history)
        is_of_this_call = origin and self.assigned_at and origin.time >= self.assigned_at - _SKEW_S
        self.set_out = origin if is_of_this_call else None
        """From where and when that car drove to the pickup."""
        self._driven_m = driven_m
        self._is_metered = any(
            later.state == "completed" and later.distance_m != each.distance_m
            for each, later in pairwise(history)
        )

    @property
    def distance(self) -> tuple[float | None, Literal["meter", "track", "planned"] | None]:
        """How far a completed ride went, by the best source that there is."""
        trip = self.trip
        if trip.state != "completed":
            return None, None
        if self._is_metered and trip.distance_m is not None:
            return trip.distance_m, "meter"
        if self._driven_m is not None:
            return self._driven_m, "track"
        return (None, None) if trip.distance_m is None or trip.open_ended else (trip.distance_m, "planned")

    def _follow_drivers(self, history: Sequence[Trip]) -> None:
        for trip in history:
            if trip.state in ("assigned", "on_board", "completed"):
                if trip.driver_id != self.driver_id:
                    self.driver_id, self.assigned_at = trip.driver_id, trip.time
                    self.offers += 1
            elif trip.state != "cancelled" and self.driver_id is not None:
                self.driver_id = self.assigned_at = None
                self.declines += trip.reason in _REFUSALS
