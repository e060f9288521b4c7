"""From where and when each order's car set out for the pickup. With the pickup's time, that tells how fast it came."""

from collections.abc import Collection, Iterable, Sequence

import sqlalchemy as sa

from hailgrid.model import FleetRecord
from hailgrid_service.records.database import Sql
from hailgrid_service.records.tables import departures, order_ids, orders

_KNOWN = (
    sa.select(order_ids.c.order_id, orders.c.number, departures.c.driver_id)
    .join(orders, orders.c.number == order_ids.c.number)
    .outerjoin(departures, departures.c.order_number == orders.c.number)
    .where(order_ids.c.order_id.in_(sa.bindparam("ids", expanding=True)), orders.c.personal == "kept")
)


def note_departures(sql: Sql, records: Sequence[FleetRecord]) -> None:
    """Keep the origin of a driver's first plan that begins with an order's pickup, in place of any other driver's."""
    heading = [
        (record.plan[0].order_id, record)
        for record in records
        if record.plan and record.plan[0].kind == "pickup"
    ]
    if not heading:
        return
    found = sql.execute(_KNOWN, {"ids": list({order_id for order_id, _ in heading})})
    known, new = {order_id: (number, driver_id) for order_id, number, driver_id in found}, {}
    for order_id, record in heading:
        if order_id in known and known[order_id][1] != record.driver_id:
            number, origin = known[order_id][0], record.origin
            known[order_id] = number, record.driver_id
            place = {"time": origin.time, "lat": origin.lat, "lon": origin.lon}
            new[number] = {"order_number": number, "driver_id": record.driver_id, **place}
    if new:
        sql.execute(departures.delete().where(departures.c.order_number.in_(new)))
        sql.execute(departures.insert(), list(new.values()))


def forget_departures(
    sql: Sql,
    number: int,
    drivers: Collection[str],
    times: tuple[float, float],
    points: Iterable[tuple[float, float]],
    near: float,
) -> None:
    """Delete an order's own departure, and those that its drivers made between two times from `near` its points."""
    at_a_point = sa.or_(
        sa.false(),
        *(
            sa.func.abs(departures.c.lat - lat) + sa.func.abs(departures.c.lon - lon) < near
            for lat, lon in points
        ),
    )
    sql.execute(departures.delete().where(departures.c.order_number == number))
    sql.execute(
        departures.delete().where(
            departures.c.driver_id.in_(drivers), departures.c.time.between(*times), at_a_point
        )
    )
