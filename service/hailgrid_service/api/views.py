"""Orders as callers see them: the stored trip, joined with its car's latest position."""

from itertools import pairwise
from typing import Any

import msgspec

from hailgrid.model import Trip
from hailgrid_service.api.access import Call
from hailgrid_service.api.answers import CarPosition, LineString, OrderAnswer
from hailgrid_service.live.city import LiveCity
from hailgrid_service.problems import Problem
from hailgrid_service.records.database import Sql
from hailgrid_service.records.events import history_of
from hailgrid_service.records.orders import StoredOrder, find_orders, read_track


def own_order(sql: Sql, call: Call) -> StoredOrder:
    """The order in the request's path. To a booker, another party's is as if it were not there.

    One that Kafka has not confirmed is not shown. It can be acted on, since Kafka may have it all the same.
    """
    order_id = call.id_in_path("order_id")
    row = find_orders(sql, [order_id]).get(order_id)
    if (
        row is None
        or (not row.sent and call.method == "GET")
        or (call.party.role == "booker" and row.owner != call.party.name)
    ):
        raise Problem(404, "unknown_order", "there is no order with this id")
    return row


def job_fields(row: StoredOrder) -> dict[str, Any]:
    """The fields of a `Job`."""
    return msgspec.structs.asdict(row.trip) | {"details": row.details and msgspec.json.decode(row.details)}


def listed_fields(row: StoredOrder, address: str) -> dict[str, Any]:
    """The fields of a `ListedOrder`."""
    return job_fields(row) | {
        "tracking_url": f"{address}/track/{row.tracking}",
        "erased": row.personal != "kept",
    }


async def order_answer(call: Call) -> OrderAnswer:
    """All about the order in the request's path."""

    def read(sql: Sql) -> OrderAnswer:
        row = own_order(sql, call)
        history, refusals = history_of(sql, row.number)
        row = (
            row._replace(trip=history[-1]) if history else row
        )  # It may have changed between the two queries.
        track = read_track(sql, row.number) if row.trip.state == "completed" else None
        return OrderAnswer(
            **listed_fields(row, call.address), history=history, refusals=refusals, track=_line(track)
        )

    answer = await call.service.database.read(read)
    answer.car, answer.route = car_and_route(answer, call.service.city)
    return answer


def car_and_route(trip: Trip, city: LiveCity) -> tuple[CarPosition | None, LineString | None]:
    """Where an open order's car is, and its way through this order's own stops. Others' stops are not shown."""
    driver = city.board.drivers.get(trip.driver_id or "") if trip.is_open else None
    if driver is None:
        return None, None
    points = [(driver.lat, driver.lon)]
    if trip.state == "assigned":
        points.append((trip.pickup_lat, trip.pickup_lon))
    dropoffs = (
        stop for stop in driver.record.plan if stop.order_id == trip.order_id and stop.kind == "dropoff"
    )
    points += [(via.lat, via.lon) for via in next((stop.via for stop in dropoffs), trip.via)]
    if not trip.open_ended:
        points.append((trip.dropoff_lat, trip.dropoff_lon))
    travel = city.quoter.at(trip.pickup_lat, trip.pickup_lon).travel
    legs = [travel.route(*start, *end)[:, 1::-1].round(6).tolist() for start, end in pairwise(points)]
    line = [point for index, leg in enumerate(legs) for point in leg[index > 0 :]]
    return CarPosition(driver.lat, driver.lon, driver.position_time), _line(line)


def _line(points: list[Any] | None) -> LineString | None:
    return LineString("LineString", points) if points and len(points) > 1 else None
