"""Orders and drivers as the desk's commands print them: fields for `--json`, and lines for people."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import click
import msgspec

from hailgrid.model import FleetRecord, Stop, Trip, Via
from hailgrid.owners.protocol.admission import MAX_TIME
from hailgrid_map.words import duration
from hailgrid_streams.desk.lookup import OrderHistory
from hailgrid_streams.topics.printing import aligned


def echo(answer: dict[str, Any] | list[str]) -> None:
    """Print lines, or fields as JSON. A rejected order may hold a NaN, which becomes null."""
    click.echo(
        "\n".join(answer) if isinstance(answer, list) else msgspec.json.format(msgspec.json.encode(answer))
    )


def fields_of(record: Trip | FleetRecord) -> dict[str, Any]:
    """Every field, with null for one that has no value. `inferred` has none until a stop is made."""
    fields = msgspec.structs.asdict(record)
    del fields["run"], fields["v"]
    if isinstance(record, Trip) and record.state not in ("on_board", "completed"):
        fields["inferred"] = None
    return fields


def order_fields(history: OrderHistory) -> dict[str, Any]:
    """The fields of the order's trip, and its records on each topic."""
    return fields_of(history.trips[-1]) | {
        "records": history.records,
        "trips": history.trips,
        "dead_letters": [{"time": letter.time, "cause": letter.cause} for letter in history.refusals],
    }


def order_lines(history: OrderHistory) -> list[str]:
    """The order's state, and then its history."""
    trip = history.trips[-1]
    steps = [(trip.ordered_at, "ordered", None)] if trip.ordered_at is not None else []
    later = [
        (record.time, _words(record.__struct_config__.tag, getattr(record, "reason", None)), record.driver_id)
        for record in history.records
    ]
    told = {_news(each): each for each in reversed(history.trips)}
    later += [(each.time, text, driver_id) for (text, driver_id), each in told.items() if text]
    later += [(letter.time, _words("refused", letter.cause), None) for letter in history.refusals]
    return _titled(
        ("Order", trip.order_id),
        ("State", _order_state(trip)),
        ("Driver", trip.driver_id),
        ("Booked for", _place(None, None, trip.pickup_after)),
        ("Pickup", _place(trip.pickup_lat, trip.pickup_lon, trip.pickup_at)),
        *(("" if place else "Via", _via(point)) for place, point in enumerate(trip.via)),
        ("Drop-off", _place(trip.dropoff_lat, trip.dropoff_lon, trip.dropoff_at)),
        ("Ride", ", ".join(["open-ended"] * trip.open_ended + ["exclusive"] * trip.exclusive) or None),
        ("Priority", trip.priority or None),
        ("Requires", ", ".join(trip.requires) or None),
        ("Price", _money(trip.price)),
        ("Meter", _money(trip.fare)),
        *(
            ("" if place else "History", f"{_moment(at)}  {text}" + f", driver {driver_id}" * bool(driver_id))
            for place, (at, text, driver_id) in enumerate([*steps, *sorted(later, key=lambda step: step[0])])
        ),
    )


def order_table(trips: Sequence[Trip]) -> list[str]:
    """A line for each order. Its pickup is as expected, made or booked."""
    rows = [
        (t.order_id, _order_state(t), t.driver_id, _from_now(t.ordered_at), _from_now(t.pickup_at or t.pickup_after),
         _from_now(t.dropoff_at), _place(t.pickup_lat, t.pickup_lon, None), _money(t.price))
        for t in trips
    ]  # fmt: skip
    return _table(("Order", "State", "Driver", "Ordered", "Pickup", "Drop-off", "From", "Price"), rows)


def driver_lines(driver: FleetRecord) -> list[str]:
    """A driver's state, position and terms, and a line for each stop."""
    return _titled(
        ("Driver", driver.driver_id),
        ("State", _driver_state(driver)),
        ("Position", _place(driver.lat, driver.lon, driver.position_time)),
        ("Rank", driver.rank and f"{_turn(driver)}, entered {_from_now(driver.rank_since)}"),
        ("Idle since", _place(None, None, driver.idle_since)),
        ("Advised to", driver.advice and _place(driver.advice.lat, driver.advice.lon, None)),
        ("Seats", f"{driver.seats_taken} of {driver.seats} taken"),
        ("Tags", ", ".join(driver.tags) or None),
        ("Shift ends", driver.end_time and _place(driver.dest_lat, driver.dest_lon, driver.end_time)),
        ("Trips left", driver.trips_left),
        *(("" if place else "Plan", _stop(stop)) for place, stop in enumerate(driver.plan)),
    )


def driver_table(drivers: Sequence[FleetRecord]) -> list[str]:
    """A line for each driver. There is a column for ranks if any driver queues."""
    rows = [
        (d.driver_id, _driver_state(d), _turn(d), _place(d.lat, d.lon, None), _from_now(d.position_time),
         f"{d.seats_taken} of {d.seats}", ", ".join(dict.fromkeys(stop.order_id for stop in d.plan)), ", ".join(d.tags))
        for d in drivers
    ]  # fmt: skip
    titles = "Driver", "State", "Rank", "Position", "Seen", "Seats", "Orders", "Tags"
    if not any(driver.rank for driver in drivers):
        return _table(titles[:2] + titles[3:], [row[:2] + row[3:] for row in rows])
    return _table(titles, rows)


def _order_state(trip: Trip) -> str:
    marks = "overdue" * trip.overdue, "at risk" * trip.at_risk, "inferred" if trip.inferred else None
    return _words(trip.state, trip.reason, *marks) + f", reserved for {trip.reserved_for}" * bool(
        trip.reserved_for
    )


def _driver_state(driver: FleetRecord) -> str:
    return _words(
        driver.state, None if driver.takes_orders or driver.state == "offline" else "takes no orders"
    )


def _turn(driver: FleetRecord) -> str | None:
    return f"{driver.rank}, place {driver.rank_place}" if driver.rank_place else driver.rank


def _money(amount: float | None) -> str | None:
    return None if amount is None else f"{amount:,.3f}".removesuffix("0")


def _via(point: Via) -> str:
    return f"{_place(point.lat, point.lon, None)}" + f", waiting {duration(point.wait_s)}" * bool(
        point.wait_s
    )


def _stop(stop: Stop) -> str:
    notes = [f"via {_via(point)}" for point in stop.via] + ["a guess"] * stop.open_ended
    return "; ".join([f"{stop.kind} of {stop.order_id}: {_place(stop.lat, stop.lon, stop.at)}", *notes])


def _news(trip: Trip) -> tuple[str, str | None]:
    """What a trip says that the assignments topic does not, and of which driver."""
    if trip.state in ("on_board", "completed"):
        return _words(trip.state, trip.reason, "inferred" if trip.inferred else None), trip.driver_id
    if trip.state != "assigned":
        return "", trip.driver_id
    answer = "arrived" if trip.arrived_at is not None else "accepted" * (trip.accepted_at is not None)
    return "pickup overdue" if trip.overdue else answer, trip.driver_id


def _words(name: object, *notes: str | None) -> str:
    noted = ", ".join(filter(None, notes))
    return (f"{name} ({noted})" if noted else str(name)).replace("_", " ")


def _moment(at: float) -> str:
    return f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M:%S} UTC" if 0 <= at < MAX_TIME else str(at)


def _from_now(at: float | None) -> str | None:
    if at is None or not 0 <= at < MAX_TIME:
        return None
    ahead_s = at - time.time()
    return f"in {duration(ahead_s)}" if ahead_s > 0 else f"{duration(-ahead_s)} ago"


def _place(lat: float | None, lon: float | None, at: float | None) -> str | None:
    parts = [] if lat is None else [f"{lat:.5f}, {lon:.5f}"]
    if at is not None:
        parts.append(f"{_moment(at)} ({_from_now(at) or 'no such time'})")
    return " at ".join(parts) or None


def _titled(*rows: tuple[str, Any]) -> list[str]:
    return [f"{title:<13}{_escaped(text)}" for title, text in rows if text is not None]


def _table(titles: tuple[str, ...], rows: Sequence[tuple[str | None, ...]]) -> list[str]:
    return list(aligned([titles, *([_escaped(cell or "-") for cell in row] for row in rows)]))


def _escaped(text: object) -> str:
    """Ids are users' text, so what a terminal would obey is escaped."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
