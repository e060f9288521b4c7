"""What is stored, on each kind of database."""

import math
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import msgspec
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from msgspec.structs import replace

from hailgrid.errors import InputError
from hailgrid.model import FleetRecord, Order, Trip, Via, Waypoint
from hailgrid.settings import Settings
from hailgrid_service.live.recorder import Heard, record_once
from hailgrid_service.problems import Problem
from hailgrid_service.records import tables
from hailgrid_service.records.database import Database, DatabaseAway
from hailgrid_service.records.erasure import DAY_S, apply_retention, erase_order
from hailgrid_service.records.events import history_of, whole_span
from hailgrid_service.records.offsets import check_prefix, note_cluster
from hailgrid_service.records.orders import (
    OrderFilter,
    Placement,
    find_orders,
    list_orders,
    place_order,
    unread_orders,
    update_order,
)
from hailgrid_service.records.recording import store_news
from hailgrid_service.records.webhooks import add_webhook, list_webhooks
from hailgrid_streams.wire.formats import DeadLetter

NOW = 1.8e9
POINTS = 40.751234, -73.991234, 40.771234, -73.961234


def trip(order_id, state, version, time=NOW, **fields):
    return Trip(order_id, time, state, *POINTS, **{"ordered_at": NOW, "version": version} | fields)


def driver(state, time=NOW, **fields):
    return FleetRecord(
        "d", time, state, 1, (), Waypoint(40.7512, -73.99, time), 40.7512, -73.99, time, True, 3, 0, **fields
    )


def placed(sql, order_id, *, sent=True, details='"Rider"'):
    row = place_order(
        sql, Placement("site", None, ascii(order_id), "http://x"), Order(order_id, NOW, *POINTS), details
    ).row
    update_order(sql, row.number, sent=sent)
    return row


def states(sql, order_id):
    return [each.state for each in history_of(sql, find_orders(sql, [order_id])[order_id].number)[0]]


def rows(sql, table, *names):
    return [
        tuple(row)
        for row in sql.execute(sa.select(*(table.c[name] for name in names)).order_by(*table.primary_key))
    ]


def test_the_migrations_make_the_tables_even_when_copies_start_together(database_url):
    with ThreadPoolExecutor(3) as pool:
        copies = list(pool.map(Database, [database_url] * 3))
    with copies[0].reading() as sql:
        differences = compare_metadata(MigrationContext.configure(sql), tables.schema)
        assert [each for each in differences if "comment" not in str(each[0])] == []
        assert sql.scalar(sa.text("SELECT version_num FROM alembic_version")) == tables.REVISION
    for copy in copies:
        copy.close()


def test_a_database_of_a_later_release_or_another_fleet_is_refused(database, database_url):
    with database.writing() as sql:
        check_prefix(sql, "north")
        with pytest.raises(InputError, match="north"):
            check_prefix(sql, "south")
        sql.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(InputError, match="newer Hailgrid"):
        Database(database_url)


def test_a_database_that_cannot_be_used_is_named_without_its_password(tmp_path):
    with pytest.raises(DatabaseAway, match=r"me:\*\*\*@127.0.0.1:1") as error:
        Database("postgres://me:secret@127.0.0.1:1/fleet?password=secret")
    assert "secret" not in str(error.value)
    (tmp_path / "notes.txt").write_text("Not a database, but long enough to have had a header.")
    with pytest.raises(DatabaseAway, match="not a database"):
        Database(tmp_path / "notes.txt")
    for url in ("mysql://me:secret@host/x", "sqlite://", "://"):
        with pytest.raises(InputError, match="--database must be"):
            Database(url)
    with pytest.raises(InputError, match="no database at"):
        Database(tmp_path / "absent.sqlite", create=False)
    with closing(Database(f"sqlite:///{tmp_path}/new/made.sqlite")) as made:
        assert Path(made.name).stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("seed", range(3))
def test_copies_that_read_in_any_batches_and_crash_store_each_record_once(database, seed):
    chance, lives = random.Random(seed), ("waiting", "assigned", "on_board", "completed")
    partitions = [
        [
            trip(f"o{index}-{order}", state, version)
            for order in range(5)
            for version, state in enumerate(lives, 1)
            for _ in range(chance.randint(1, 2))
        ]
        for index in range(3)
    ]
    places = [[0] * 3 for _ in range(2)]
    while any(place[index] < len(partitions[index]) for place in places for index in range(3)):
        place, index, size = chance.choice(places), chance.randrange(3), chance.randint(1, 6)
        batch = [Heard(("trips", index), *each) for each in enumerate(partitions[index])][place[index] :][
            :size
        ]
        try:
            with database.writing() as sql:
                record_once(sql, batch, {}, 0)
                if chance.random() < 0.2:
                    raise InterruptedError
            place[index] = place[index] + size if chance.random() < 0.9 else 0
        except InterruptedError:
            pass
    with database.reading() as sql:
        assert len(rows(sql, tables.orders, "number")) == 15
        assert {tuple(states(sql, each.order_id)) for told in partitions for each in told} == {lives}


def test_a_fleet_record_that_two_copies_read_is_one_event(database):
    with database.writing() as sql:
        for _ in range(2):
            assert len(record_once(sql, [Heard(("fleet", 0), 7, driver("idle"))], {}, 0)) == 1


def test_an_id_that_is_used_again_is_another_order(database):
    again = trip("o", "waiting", 1, NOW + 7200, ordered_at=NOW + 7200)
    with database.writing() as sql:
        store_news(sql, [trip("o", "waiting", 1), trip("o", "expired", 2), again], NOW)
        assert rows(sql, tables.orders, "order_id", "state") == [("o", "expired"), ("o", "waiting")]
        assert states(sql, "o") == ["waiting"]


def test_two_orders_with_one_id_in_two_zones_each_keep_their_own_trips(database):
    other = {"ordered_at": NOW + 1}
    news = [
        trip("o", "waiting", 1),
        trip("o", "waiting", 1, **other),
        trip("o", "expired", 2),
        trip("o", "assigned", 2, **other),
    ]
    with database.writing() as sql:
        placed(sql, "o")
        store_news(sql, news, NOW)
        assert rows(sql, tables.orders, "owner", "state") == [("site", "expired"), (None, "assigned")]
        assert states(sql, "o") == ["waiting", "assigned"]


def test_an_accepted_order_of_which_no_worker_will_speak_gets_an_outcome(database):
    refused = msgspec.json.encode(Order("refused", NOW, *POINTS))
    letter = DeadLetter("too_old_to_tell_from_a_repeat", "", "orders", 0, 0, NOW, refused, order_id="refused")
    with database.writing() as sql:
        note_cluster(sql, "first", Settings(), NOW)
        for order_id in ("refused", "raced", "orphaned"):
            placed(sql, order_id)
        placed(sql, "being sent", sent=False)
        others = [trip(order_id, "expired", 1, ordered_at=NOW - 1) for order_id in ("raced", "being sent")]
        store_news(sql, [letter, *others, trip("orphaned", "waiting", 1), driver("idle")], NOW)
        note_cluster(sql, "second", Settings(), NOW + 9)
        ends = {
            (row.trip.order_id, row.trip.reason, row.trip.version)
            for row in list_orders(sql, OrderFilter(), None, 9)
            if row.owner
        }
        assert ends == {
            ("refused", letter.cause, 1),
            ("raced", "repeated_order", 1),
            ("being sent", "repeated_order", 1),
            ("orphaned", "cluster_replaced", 2),
        }
        assert list_orders(sql, OrderFilter("open"), None, 9) == []
        assert rows(sql, tables.spells, "ended_at") == [(NOW + 9,)]


def test_the_orders_to_send_again_are_those_sent_and_unread(database):
    with database.writing() as sql:
        for order_id in ("a", "a\x00", "b", 'told "version":0'):
            placed(sql, order_id)
        placed(sql, "unsent", sent=False)
        store_news(sql, [trip('told "version":0', "waiting", 1), trip("by Kafka", "waiting", 0)], NOW)
        assert unread_orders(sql, None, 2) == [Order(key, NOW, *POINTS) for key in ("a", "a\x00")]
        assert unread_orders(sql, (NOW, "a\x00"), 2) == [Order("b", NOW, *POINTS)]


def test_a_copy_that_still_sees_the_last_cluster_ends_nothing_of_the_next(database):
    with database.writing() as sql:
        for cluster_id in ("first", "second"):
            note_cluster(sql, cluster_id, Settings(), NOW)
        placed(sql, "o")
        for cluster_id in ("first", "second"):
            note_cluster(sql, cluster_id, Settings(), NOW)
        assert rows(sql, tables.orders, "state") == [("waiting",)]


def test_a_delivery_whose_trip_is_too_old_to_keep_counts_as_given_up(database):
    with database.writing() as sql:
        add_webhook(sql, "http://127.0.0.1:1", NOW)
        store_news(sql, [trip("ended", "expired", 1), trip("open", "waiting", 1)], NOW)
        while apply_retention(sql, NOW + 2 * DAY_S, 1, 1):
            pass
        assert [(each["owed"], each["given_up"]) for each in list_webhooks(sql)] == [(1, 1)]


def test_a_rejected_order_may_have_any_numbers(database):
    wild = trip(
        "\x00", "rejected", 1, ordered_at=math.nan, price=math.inf, seats=2**62, via=(Via(math.nan, 0),)
    )
    with database.writing() as sql:
        store_news(
            sql, [replace(wild, pickup_lat=math.nan), trip("far", "rejected", 1, ordered_at=1e300)], NOW
        )
        assert {(row.trip.order_id, row.ordered_at) for row in list_orders(sql, OrderFilter(), None, 9)} == {
            ("\x00", NOW),
            ("far", NOW),
        }


def test_spells_follow_the_kind_of_duty_and_the_terms(database):
    day = [
        ("idle", {}),
        ("carrying", {}),
        ("paused", {}),
        ("idle", {}),
        ("idle", {"tags": ("van",)}),
        ("silent", {}),
    ]
    with database.writing() as sql:
        for hour, (state, terms) in enumerate(day):
            store_news(sql, [driver(state, hour, **terms)], NOW)
        spells = rows(sql, tables.spells, "kind", "began_at", "ended_at")
    assert spells == [("working", 0, 2), ("break", 2, 3), ("working", 3, 4), ("working", 4, 5)]


def test_a_late_report_brings_nothing_erased_back(database):
    with database.writing() as sql:
        placed(sql, "o")
        store_news(sql, [trip("o", "completed", 1, inferred=True)], NOW)
        erase_order(sql, find_orders(sql, ["o"])["o"])
        store_news(sql, [trip("o", "completed", 2, inferred=False)], NOW)
        assert "1234" not in str(
            rows(sql, tables.events, "body") + rows(sql, tables.orders, "trip", "placed")
        )


def test_retention_erases_and_then_deletes_but_keeps_ids_and_open_orders(database):
    def after(days):
        while apply_retention(sql, NOW + days * DAY_S, 400, 90):
            pass
        return rows(sql, tables.orders, "order_id", "personal", "details")

    with database.writing() as sql:
        for order_id in ("ended", "open"):
            placed(sql, order_id)
        placed(sql, "unsent", sent=False)
        news = [
            driver("idle"),
            trip("ended", "completed", 1, driver_id="d"),
            driver("offline"),
            trip("open", "booked", 1),
        ]
        store_news(sql, news, NOW)
        assert len(after(0.9)) == 3
        assert whole_span(sql) == (0, 4)

        assert after(89) == [("ended", "kept", '"Rider"'), ("open", "kept", '"Rider"')]
        assert (rows(sql, tables.events, "kind"), whole_span(sql)) == ([("trip",), ("trip",)], (3, 4))
        assert rows(sql, tables.spells, "lat") == [(40.751,)]

        assert after(91) == [("ended", "erased", None), ("open", "kept", '"Rider"')]
        assert find_orders(sql, ["ended"])["ended"].trip.pickup_lat == 40.75
        assert rows(sql, tables.spells, "lat") == [(40.75,)]

        assert after(401) == [("open", "kept", '"Rider"')]
        assert (len(rows(sql, tables.events, "kind")), rows(sql, tables.spells, "lat")) == (1, [])
        placed(sql, "unsent")
        with pytest.raises(Problem, match="once did"):
            placed(sql, "ended")


def test_an_order_that_kafka_never_got_is_sent_again_only_by_the_same_request(database):
    with database.writing() as sql:
        first = placed(sql, "o", sent=False)
        assert list_orders(sql, OrderFilter(), None, 9) == []
        with pytest.raises(Problem, match="exists"):
            place_order(sql, Placement("another", None, ascii("o"), ""), Order("o", NOW, *POINTS), None)
        assert placed(sql, "o").number == first.number
