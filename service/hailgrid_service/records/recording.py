"""Storing what the dispatcher says. The caller stores its offsets in the same transaction."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from hailgrid.model import FleetRecord, Trip, TripState
from hailgrid.owners.protocol.admission import MAX_TIME
from hailgrid.owners.protocol.state import MEMORY_S
from hailgrid_service.records.database import Sql
from hailgrid_service.records.departures import note_departures
from hailgrid_service.records.erasure import erase_order
from hailgrid_service.records.events import RefusedRequest, last_event
from hailgrid_service.records.orders import (
    StoredOrder,
    add_order,
    as_json,
    find_orders,
    find_where,
    trip_columns,
    update_order,
)
from hailgrid_service.records.spells import end_all_spells, note_spells
from hailgrid_service.records.tables import events, orders
from hailgrid_service.records.webhooks import owe_trips_after
from hailgrid_streams.board.board import is_known
from hailgrid_streams.wire.formats import DeadLetter

Said = Trip | FleetRecord | DeadLetter


class RideTrack(NamedTuple):
    """The longitudes and latitudes at which a car was seen with a rider, and their length if there is no gap."""

    points: list[tuple[float, float]]
    driven_m: float | None


class _Request(Struct):
    type: str | None = None
    time: float | None = None


def store_news(
    sql: Sql, news: Sequence[Said], now: float, tracks: Mapping[str, RideTrack] | None = None
) -> None:
    """Store records of the live fleet, in order. `tracks` are those of the rides that they complete."""
    ids = {
        each.order_id for each in news if isinstance(each, Trip | DeadLetter) and each.order_id is not None
    }
    batch = _Batch(sql, find_orders(sql, ids), now)
    for each in news:
        if isinstance(each, Trip):
            batch.take_trip(_storable(each), (tracks or {}).get(each.order_id))
        elif isinstance(each, DeadLetter):
            batch.take_letter(each)
        else:
            batch.log("driver", each, driver_id=each.driver_id)
    drivers = [each for each in news if isinstance(each, FleetRecord)]
    note_spells(sql, drivers)
    note_departures(sql, drivers)
    batch.finish()


def end_everything(sql: Sql, now: float) -> None:
    """End the open orders and the spells of a cluster that is no more."""
    batch = _Batch(sql, {}, now)
    for row in find_where(sql, orders.c.ended_at.is_(None) & orders.c.sent):
        batch.conclude(row, "expired", "cluster_replaced")
    batch.finish()
    end_all_spells(sql, now)


class _Batch:
    """The orders that some records concern, and the events that they make."""

    def __init__(self, sql: Sql, rows: dict[str, StoredOrder], now: float) -> None:
        self._sql, self._rows, self._now = sql, rows, now
        self._events: list[dict[str, Any]] = []
        self._to_erase: dict[int, StoredOrder] = {}

    def take_trip(self, trip: Trip, track: RideTrack | None) -> None:
        if latest := self._rows.get(trip.order_id):
            if row := latest if _is_same_order(trip, latest) else self._earlier_order(trip):
                if not is_known(trip, row.trip):
                    self._change(row, trip, track)
                return
            self._reject_if_untold(latest, "repeated_order")  # Another producer used its id first.
        row = self._rows[trip.order_id] = add_order(self._sql, trip, sent=True)
        self._log_trip(row)

    def take_letter(self, letter: DeadLetter) -> None:
        if not (row := self._rows.get(letter.order_id or "")):
            return
        try:
            request = msgspec.json.decode(letter.value, type=_Request)
        except (ValueError, RecursionError):
            request = _Request()
        if request.type == "order":
            if request.time == row.ordered_at:
                self._reject_if_untold(row, letter.cause)
        else:
            refusal = RefusedRequest(letter.time, letter.cause, request.type, request.time)
            self.log("refusal", refusal, order_number=row.number)

    def conclude(self, row: StoredOrder, state: TripState, reason: str) -> None:
        """End an order on the service's own word. Its version rises, or a client would take it for a repeat."""
        version = (row.trip.version or 0) + 1
        self._change(row, replace(row.trip, time=self._now, state=state, reason=reason, version=version))

    def log(self, kind: str, body: object, **columns: Any) -> None:
        blank = {"order_number": None, "driver_id": None, "owner": None}
        self._events.append(blank | columns | {"time": self._now, "kind": kind, "body": as_json(body)})

    def finish(self) -> None:
        if self._events:
            before = last_event(self._sql)
            self._sql.execute(events.insert(), self._events)
            owe_trips_after(self._sql, before, self._now)
        for row in self._to_erase.values():
            erase_order(self._sql, row)

    def _earlier_order(self, trip: Trip) -> StoredOrder | None:
        """A zone knows only its own orders' ids, so two that are open may have the same."""
        is_its = (orders.c.ordered_at == trip.ordered_at) & (orders.c.order_id == trip.order_id)
        return next(iter(find_where(self._sql, is_its)), None)

    def _change(self, row: StoredOrder, trip: Trip, track: RideTrack | None = None) -> None:
        columns = trip_columns(trip)
        if track and trip.state == "completed":
            columns |= {"track": as_json(track.points), "driven_m": track.driven_m}
        update_order(self._sql, row.number, sent=True, **columns)
        row = row._replace(trip=trip, sent=True)
        if self._rows.get(trip.order_id, row).number == row.number:
            self._rows[trip.order_id] = row
        self._log_trip(row)
        if row.personal != "kept":
            self._to_erase[row.number] = row

    def _log_trip(self, row: StoredOrder) -> None:
        self.log("trip", row.trip, order_number=row.number, driver_id=row.trip.driver_id, owner=row.owner)

    def _reject_if_untold(self, row: StoredOrder, reason: str) -> None:
        """Give an outcome to an order that the service has accepted, and of which no worker will speak."""
        if row.owner is not None and row.trip.version == 0 and row.trip.is_open:
            self.conclude(row, "rejected", reason)


def _is_same_order(trip: Trip, row: StoredOrder) -> bool:
    """A producer may use an id again an hour after its order has ended. Earlier releases wrote no `ordered_at`."""
    if trip.ordered_at is None or row.trip.ordered_at is None:
        return row.trip.is_open or trip.time < row.trip.time + MEMORY_S
    return trip.ordered_at == row.trip.ordered_at


def _storable(trip: Trip) -> Trip:
    """An order that was never admitted may have any numbers, and JSON has no NaN. Such a number becomes 0."""
    if trip.state not in ("rejected", "cancelled"):
        return trip
    values = msgspec.structs.asdict(trip).items()
    wild: dict[str, Any] = {
        name: 0.0 for name, value in values if isinstance(value, float) and not math.isfinite(value)
    }
    if trip.ordered_at is not None and not abs(trip.ordered_at) < MAX_TIME:
        wild["ordered_at"] = trip.time
    return replace(
        trip, **wild, via=tuple(via for via in trip.via if math.isfinite(via.lat + via.lon + via.wait_s))
    )
