"""The service's look-ups and lists with a million stored trips, beside the same with ten thousand.

The queries are timed without HTTP, whose fixed cost would flatter the ratio.
"""

import random
import statistics
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import sqlalchemy as sa

from benchmarks import run_script
from hailgrid.model import Trip
from hailgrid_service.records.database import Database, Sql
from hailgrid_service.records.erasure import apply_retention
from hailgrid_service.records.events import events_after, history_of, whole_span
from hailgrid_service.records.orders import OrderFilter, as_json, find_orders, find_tracked, list_orders

DRIVERS, OPEN, PAGE = 50, 200, 100
START, GAP_S = 1.7e9, 5.0
_TRIP = as_json(
    Trip(
        "o",
        START,
        "completed",
        40.75123,
        -73.99123,
        40.77123,
        -73.96123,
        "d",
        START,
        START,
        False,
        price=12.5,
    )
)
_FILL = (
    f"""INSERT INTO orders (number, order_id, ordered_at, sent, state, driver_id, ended_at, trip, tracking, personal)
    WITH RECURSIVE counted(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM counted WHERE n < :count)
    SELECT n, 'o' || (n * CAST(7919 AS BIGINT) % 1000003), {START} + n * {GAP_S}, TRUE,
        CASE WHEN n > :count - {OPEN} THEN 'assigned' WHEN n % 13 = 0 THEN 'cancelled' ELSE 'completed' END,
        'd' || (n % {DRIVERS}), CASE WHEN n <= :count - {OPEN} THEN {START} + n * {GAP_S} + 900 END,
        :trip, 't' || (n * CAST(7919 AS BIGINT) % 1000003), 'kept' FROM counted""",
    "INSERT INTO order_ids (order_id, number) SELECT order_id, number FROM orders",
    """INSERT INTO events (time, kind, order_number, driver_id, body)
    SELECT ordered_at, 'trip', number, driver_id, trip
    FROM orders CROSS JOIN (SELECT 1 UNION SELECT 2 UNION SELECT 3 UNION SELECT 4) AS states ORDER BY number""",
)


def _queries(count: int, chance: random.Random) -> dict[str, Callable[[Sql], object]]:
    def some() -> int:
        return chance.randrange(1, count) * 7919 % 1000003

    def look_up(sql: Sql) -> object:
        [row] = find_orders(sql, [f"o{some()}"]).values()
        return history_of(sql, row.number)

    def listing(
        size: int, state: str | None = None, of_driver: bool = False, past: bool = False
    ) -> Callable[[Sql], object]:
        def query(sql: Sql) -> None:
            before = START + chance.uniform(0.6, 0.9) * count * GAP_S if past else None
            driver_id = f"d{chance.randrange(DRIVERS)}" if of_driver else None
            wanted = OrderFilter(state, driver_id, before and before - 86_400, before)
            assert len(list_orders(sql, wanted, None, PAGE)) == size

        return query

    return {
        "an order with its history": look_up,
        "a rider's link": lambda sql: find_tracked(sql, f"t{some()}"),
        "the newest orders": listing(PAGE),
        "open orders": listing(PAGE, "open"),
        "cancelled orders": listing(PAGE, "cancelled"),
        "a past day": listing(PAGE, past=True),
        "a driver's orders": listing(PAGE, of_driver=True),
        "a driver's open orders": listing(OPEN // DRIVERS, "open", of_driver=True),
        "a driver's assigned orders": listing(OPEN // DRIVERS, "assigned", of_driver=True),
        "a driver's expired orders": listing(0, "expired", of_driver=True),
        "resuming a stream": lambda sql: events_after(
            sql, whole_span(sql)[1] - 500, 1000, ("driver_id", "d1")
        ),
        "retention, with nothing due": lambda sql: apply_retention(sql, START, 400, 90),
    }


@contextmanager
def _empty_database(server: str) -> Iterator[Database]:
    with ExitStack() as stack:
        if server:
            url, name = sa.make_url(server).set(drivername="postgresql+psycopg"), f"bench_{uuid.uuid4().hex}"
            admin = stack.enter_context(sa.create_engine(url, isolation_level="AUTOCOMMIT").connect())
            admin.exec_driver_sql(f"CREATE DATABASE {name}")
            stack.callback(admin.exec_driver_sql, f"DROP DATABASE {name}")
            location = url.set(database=name).render_as_string(hide_password=False)
        else:
            location = str(Path(stack.enter_context(tempfile.TemporaryDirectory())) / "records.sqlite")
        yield stack.enter_context(closing(Database(location)))


def _fill(database: Database, count: int) -> None:
    with database.writing() as sql:
        for statement in _FILL:
            sql.execute(sa.text(statement), {"count": count, "trip": _TRIP})
        if not database.is_sqlite:
            sql.exec_driver_sql("ANALYZE")  # Its autovacuum would have by now.
    database.drop_old_pages()


def main(server: str = "", few: int = 10_000, many: int = 1_000_000, repeats: int = 200) -> None:
    """`--server` is the URL of a PostgreSQL server on which it may make databases; without it, SQLite is used."""
    chance = random.Random(0)
    with _empty_database(server) as small, _empty_database(server) as large:
        sides = [(small, _queries(few, chance)), (large, _queries(many, chance))]
        _fill(small, few)
        _fill(large, many)
        for name in sides[0][1]:
            times_ms: list[list[float]] = [[], []]
            for _ in range(repeats):
                for (database, queries), taken_ms in zip(sides, times_ms, strict=True):
                    began = time.perf_counter()
                    with database.reading() as sql:
                        queries[name](sql)
                    taken_ms.append(1000 * (time.perf_counter() - began))
            with_few, with_many = map(statistics.median, times_ms)
            print(
                f"{name:<30}{with_few:7.2f} ms{with_many:7.2f} ms{with_many / with_few:7.2f} times",
                flush=True,
            )


if __name__ == "__main__":
    run_script(main)
