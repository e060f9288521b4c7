"""The records of a period, read a batch at a time and all as they stood at one moment."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, get_args

import msgspec
import sqlalchemy as sa

from hailgrid.model import Order, Trip, Waypoint
from hailgrid.owners.protocol.admission import MAX_BOOKING_S
from hailgrid.settings import Settings, as_stored
from hailgrid_service.records import tables
from hailgrid_service.records.database import Database, Sql
from hailgrid_service.records.orders import read_stored_trip
from hailgrid_service.records.past import PastOrder, PastSpell, due_at
from hailgrid_service.records.tables import Personal, departures, events, order_ids, orders

BATCH = 500

_COLUMNS = ("number", "ordered_at", "ended_at", "trip", "placed", "driven_m", "track", "personal")
"""Never `details`."""
_ORDERS = sa.select(*(orders.c[name] for name in _COLUMNS)).where(orders.c.sent)
_ORDERS = _ORDERS.order_by(orders.c.ordered_at, orders.c.number)


@contextmanager
def read_period(database: Database, start: float, end: float) -> Iterator["Period"]:
    """A period's records. The service goes on writing meanwhile, and none of that is seen."""
    with database.reading() as sql:
        sql.exec_driver_sql(
            "BEGIN" if database.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
        )
        yield Period(sql, start, end)


class Period:
    """From `start` up to `end`. An order belongs to the period in which it was due, so to just one."""

    def __init__(self, sql: Sql, start: float, end: float) -> None:
        self.start, self.end, self._sql = start, end, sql
        self.later_bookings = 0
        """Once `orders` has been read through, how many it left out because they were made for a later time."""
        earlier = sa.select(orders.c.ordered_at, orders.c.number).where(
            orders.c.ordered_at + 0 < start
        )  # Not by that index.
        ended = orders.c.personal.in_(get_args(Personal)) & orders.c.ended_at.between(
            start, end + 2 * MAX_BOOKING_S
        )
        found = [
            row for where in (orders.c.ended_at.is_(None), ended) for row in sql.execute(earlier.where(where))
        ]
        self._open_at_start = [number for _, number in sorted(map(tuple, found))]

    def orders(self) -> Iterator[PastOrder]:
        """The orders that were due in the period, in the order in which they were placed."""
        self.later_bookings = 0
        for rows in chain(self._earlier_batches(), self._own_batches()):
            for order in self._with_histories(rows):
                if self.start <= order.due_at < self.end:
                    yield order
                else:
                    self.later_bookings += order.ordered_at >= self.start

    def repeated_ids(self) -> set[str]:
        """The ids that more than one of those orders may have."""
        own = sa.select(orders.c.order_id).where(
            orders.c.ordered_at >= self.start, orders.c.ordered_at < self.end
        )
        repeated = set(self._sql.scalars(own.group_by(orders.c.order_id).having(sa.func.count() > 1)))
        earlier = (read_stored_trip(row.trip).order_id for rows in self._earlier_batches() for row in rows)
        return repeated.union(earlier)

    def is_taken(self, order_id: str) -> bool:
        """Whether any order has ever had this id."""
        return (
            self._sql.scalar(sa.select(order_ids.c.number).where(order_ids.c.order_id == order_id))
            is not None
        )

    def rides_across_start(self) -> dict[str, Waypoint]:
        """Where and when each driver finished the rides that were due before the period, if that was within it."""
        ends: list[tuple[float, str, Trip]] = []
        for row in chain.from_iterable(self._earlier_batches()):
            trip = read_stored_trip(row.trip)
            if (
                trip.state == "completed"
                and trip.driver_id
                and due_at(trip, row.ordered_at, row.ended_at) < self.start
            ):
                ends.append((row.ended_at, trip.driver_id, trip))
        return {driver_id: _dropoff_of(trip) for _, driver_id, trip in sorted(ends, key=lambda end: end[0])}

    def last_dropoff(self, driver_id: str) -> Waypoint | None:
        """That of the last order which a driver completed before the period."""
        query = sa.select(orders.c.trip).where(
            orders.c.driver_id == driver_id, orders.c.ordered_at < self.start
        )
        query = query.where(orders.c.state == "completed", orders.c.ended_at < self.start)
        trip = self._sql.scalar(query.order_by(orders.c.ordered_at.desc()).limit(1))
        return _dropoff_of(read_stored_trip(trip)) if trip else None

    def spells(self, until: float) -> Iterator[PastSpell]:
        """Those that overlap the time from `start` to `until`, by driver and then by time."""
        columns = tables.spells.c
        query = sa.select(*(columns[name] for name in PastSpell._fields)).where(
            columns.began_at < until, columns.ended_at.is_(None) | (columns.ended_at > self.start)
        )
        query = query.order_by(columns.driver_id, columns.number).execution_options(yield_per=BATCH)
        for row in self._sql.execute(query):
            ended_at = math.inf if row.ended_at is None else row.ended_at
            yield PastSpell(*row)._replace(ended_at=ended_at, terms=msgspec.json.decode(row.terms))

    def settings(self, now: float) -> list[Settings]:
        """The dispatch settings of the period, those that held longest first."""
        rows = self._sql.execute(sa.select(tables.settings).order_by(tables.settings.c.since)).all()
        changes = [
            -math.inf,
            *(row.since for row in rows[1:]),
            math.inf,
        ]  # The first may be seen only after its use.
        held_s = defaultdict[str, float](float)
        for row, since, until in zip(rows, changes, changes[1:], strict=False):
            if since < self.end and until > self.start:
                held_s[row.body] += min(until, self.end, now) - max(since, self.start, rows[0].since)
        return [
            as_stored(msgspec.json.decode(body, type=Settings), msgspec.json.decode(body))
            for body in sorted(held_s, key=lambda body: -held_s[body])
        ]

    def _earlier_batches(self) -> Iterator[Sequence[sa.Row[Any]]]:
        for first in range(0, len(self._open_at_start), BATCH):
            yield self._sql.execute(
                _ORDERS.where(orders.c.number.in_(self._open_at_start[first : first + BATCH]))
            ).all()

    def _own_batches(self) -> Iterator[Sequence[sa.Row[Any]]]:
        query, after = _ORDERS.where(orders.c.ordered_at < self.end).limit(BATCH), (self.start, -1)
        while rows := self._sql.execute(
            query.where(sa.tuple_(orders.c.ordered_at, orders.c.number) > after)
        ).all():
            yield rows
            after = rows[-1].ordered_at, rows[-1].number

    def _with_histories(self, rows: Sequence[sa.Row[Any]]) -> Iterator[PastOrder]:
        numbers, histories = [row.number for row in rows], defaultdict(list)
        told = sa.select(events.c.order_number, events.c.body).where(
            events.c.order_number.in_(numbers), events.c.kind == "trip"
        )
        for number, body in self._sql.execute(told.order_by(events.c.order_number, events.c.number)):
            histories[number].append(read_stored_trip(body))
        set_out = self._sql.execute(sa.select(departures).where(departures.c.order_number.in_(numbers)))
        origins = {
            (each.order_number, each.driver_id): Waypoint(each.lat, each.lon, each.time) for each in set_out
        }
        for row in rows:
            trip = read_stored_trip(row.trip)
            track = msgspec.json.decode(row.track) if trip.open_ended and row.track else None
            yield PastOrder(
                trip,
                histories[row.number],
                row.ordered_at,
                row.ended_at,
                placed=msgspec.json.decode(row.placed, type=Order) if row.placed else None,
                driven_m=row.driven_m,
                track_end=(track[-1][1], track[-1][0]) if track else None,
                erased=row.personal == "erased",
                origin=origins.get((row.number, trip.driver_id)),
            )


def _dropoff_of(trip: Trip) -> Waypoint:
    return Waypoint(trip.dropoff_lat, trip.dropoff_lon, trip.dropoff_at or trip.time)
